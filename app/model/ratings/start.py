"""Where EM starts. From a random V it takes twice the iterations and still ends worse."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csr_array, vstack

from app.model.arrays import Floats, Ints
from app.model.log import Log
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.em import fit_item_prior
from app.model.ratings.estimate import Estimate, ItemPrior, Posterior
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.parameters import RatingModel
from app.model.ratings.user_bias import START_TIMES_US, START_VARIANCES
from app.model.svd import column_embeddings

# Starting values only, chosen on the testbench and the two shared rating logs.
_SHRINKAGE = 5
_RUN_RATINGS = 20
_TASTE_SHARE = 0.4
"""Of the variance that biases leave, what taste is first taken to explain."""
_NOISE_SHARE = 0.25
"""Low on purpose: EM drops for good any factor that is at first lost in the noise."""
_DRIFT_PER_GAP = 0.05
_MAX_GROWTH = 1e3
_KNOWN_GAP_QUANTILE = 0.995


def item_covariates(counts: Ints) -> Floats:
    """What an item's prior depends on: often-rated items differ from rare ones.

    The second covariate is zero for the rarest, so that the first alone describes a new item.
    """
    popularity = np.log1p(counts)
    return np.column_stack([np.ones(len(counts)), popularity - popularity.min()])


def biases_only(covariates: Floats, step_us: int) -> Estimate:
    none, items = np.zeros((0, 0)), len(covariates)
    return Estimate(
        Dynamics(none, none, none, START_VARIANCES, START_TIMES_US, step_us, 0),
        noise_variance=0.6,
        posterior=Posterior(np.zeros((items, 1)), np.full((items, 1, 1), 0.1)),
        prior=ItemPrior(covariates, np.zeros((covariates.shape[1], 1)), np.array([[0.15]])),
    )


def residual_factors(model: RatingModel, log: Log, items: Ints, factors: int) -> Floats:
    """(items, factors) From an SVD of what `model` cannot predict.

    A row is not a user but a short run of their ratings, over which taste has had little time to
    move: across a whole history, the factors that change fastest cancel out. Runs overlap by half.
    """
    states = prior_states(model, log.user_count)
    residual = model.scale.standardise(log.events.rating) - filter_log(model, log, states).mean
    item = np.searchsorted(items, log.events.item)
    item_norm = np.sqrt(np.bincount(item, minlength=len(items)) + _SHRINKAGE)
    nth = np.arange(log.size) - log.starts[log.users()]

    def rows_of_runs(shift: int) -> csr_array:
        starts = np.append(np.flatnonzero((nth == 0) | (nth % _RUN_RATINGS == shift)), log.size)
        sizes = np.diff(starts)
        values = residual / (np.repeat(np.sqrt(sizes + _SHRINKAGE), sizes) * item_norm[item])
        return csr_array((values, item, starts), shape=(len(sizes), len(items)))

    matrix = vstack([rows_of_runs(0), rows_of_runs(_RUN_RATINGS // 2)], format="csr")
    vectors = column_embeddings(matrix, factors, np.random.default_rng(0)) / item_norm[:, None]
    power = np.mean(np.sum(vectors**2, axis=1)[item])
    return np.asarray(vectors * np.sqrt(_TASTE_SHARE * np.mean(residual**2) / max(power, 1e-300)))


def with_taste(estimate: Estimate, factors: Floats, gaps: Ints) -> Estimate:
    """Add tastes that drift at random to an estimate of biases alone."""
    (biases, bias_variances), prior = estimate.posterior, estimate.prior
    assert bias_variances is not None
    assert prior is not None
    count = factors.shape[1]
    covariance = np.diag(np.mean(factors**2, axis=0) + 1e-6)
    covariances = np.tile(np.pad(0.1 * covariance, (0, 1)), (len(factors), 1, 1))
    covariances[:, -1:, -1:] = bias_variances
    dynamics = replace(
        estimate.dynamics,
        transition=np.eye(count),
        process_noise=_DRIFT_PER_GAP / (gaps.mean() if len(gaps) else 1) * np.eye(count),
        initial_covariance=np.eye(count),
        horizon_steps=int(gaps.max(initial=1)),
        known_gap_steps=_known_gap(gaps),
    )
    return Estimate(
        dynamics,
        _NOISE_SHARE * estimate.noise_variance,
        Posterior(np.column_stack([factors, biases]), covariances),
        prior._replace(
            slopes=np.pad(prior.slopes, ((0, 0), (count, 0))),
            covariance=np.asarray(block_diag(covariance, prior.covariance)),
        ),
        variance_floor=1.0 if count else 0.0,
        item_dynamics=estimate.item_dynamics,
    )


def _known_gap(gaps: Ints) -> float:
    return float(np.quantile(gaps, _KNOWN_GAP_QUANTILE, method="higher")) if len(gaps) else 1.0


def resume(model: RatingModel, items: Ints, covariates: Floats, gaps: Ints) -> Estimate:
    """Carry on from the last model, over a log that may have new items and longer gaps."""
    rows = model.items.rows(items)
    variances = model.items.variances[rows]
    posterior = Posterior(model.items.means[rows], variances[:, None] * np.eye(model.factors + 1))
    transition, horizon = model.dynamics.transition, int(gaps.max(initial=1))
    radius = np.abs(np.linalg.eigvals(transition)).max()
    if radius > _MAX_GROWTH ** (1 / horizon):
        transition = transition / radius
    dynamics = replace(
        model.dynamics,
        transition=transition,
        horizon_steps=horizon,
        known_gap_steps=_known_gap(gaps),
    )
    # The model keeps the prior's variances, as those of an unknown item, but not its correlations.
    prior = fit_item_prior(posterior, covariates)
    stretch = np.sqrt(model.items.variances[-1] / np.diagonal(prior.covariance))
    prior = prior._replace(covariance=prior.covariance * np.outer(stretch, stretch))
    return Estimate(
        dynamics, model.noise.variance, posterior, prior, item_dynamics=model.item_dynamics
    )
