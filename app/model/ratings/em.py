"""The M-step, and the objective that EM climbs.

With an `ItemPrior` this is variational EM: each item keeps a Gaussian posterior, and the prior
is learned. Without one it is the paper's EM, with a point estimate of V.
"""

from dataclasses import replace

import numpy as np

from app.model.arrays import Floats
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.estep import SufficientStatistics
from app.model.ratings.estimate import Estimate, ItemPrior, Posterior
from app.model.ratings.gaps import fit_motion

_MIN_VARIANCE = 1e-8
"""Keeps a factor that the data does not support invertible while it fades out."""
_FLOOR_DECAY = 0.9
"""Per M-step, so that the variance floor is all but gone by the 32nd and last."""


def objective(estimate: Estimate, statistics: SufficientStatistics) -> float:
    """The log-likelihood or its variational bound, given the E-step's sums at `estimate`."""
    means, covariances = estimate.posterior
    if estimate.prior is None or covariances is None:
        return statistics.log_likelihood
    precision = np.linalg.inv(estimate.prior.covariance)
    deviations = means - estimate.prior.means
    divergence = 0.5 * (
        np.sum(precision * (deviations.T @ deviations + covariances.sum(axis=0)))
        - np.linalg.slogdet(covariances).logabsdet.sum()
        - len(means) * (np.linalg.slogdet(precision).logabsdet + len(precision))
    )
    return statistics.log_likelihood - float(divergence)


def maximise(estimate: Estimate, statistics: SufficientStatistics) -> Estimate:
    """The M-step, equations 16 to 20: V, then the three variances and A."""
    prior = estimate.prior
    if prior is None:
        posterior = _point_items(statistics.by_item)
    else:
        evidence = statistics.by_item / estimate.noise_variance
        posterior = _item_posteriors(evidence, _floored(prior, estimate.variance_floor))
        prior = fit_item_prior(posterior, prior.covariates)
    return replace(
        estimate,
        dynamics=_dynamics(estimate.dynamics, statistics),
        noise_variance=_noise_variance(statistics, posterior),
        posterior=posterior,
        prior=prior,
        variance_floor=_FLOOR_DECAY * estimate.variance_floor,
    )


def _point_items(by_item: Floats) -> Posterior:
    """Equation 20, item by item: least squares on the smoothed tastes. It has no biases."""
    gram, target = by_item[:, :-2, :-2], by_item[:, :-2, -1:]
    means = np.zeros((len(by_item), by_item.shape[1] - 1))
    rated = by_item[:, -2, -2] > 0
    means[rated, :-1] = np.linalg.solve(gram[rated], target[rated])[..., 0]
    return Posterior(means, None)


def _floored(prior: ItemPrior, share: float) -> ItemPrior:
    if not share:
        return prior
    variances, axes = np.linalg.eigh(prior.covariance[:-1, :-1])
    lacking = np.maximum(share * variances.mean() - variances, 0)
    return prior._replace(covariance=prior.covariance + np.pad(axes * lacking @ axes.T, (0, 1)))


def _item_posteriors(evidence: Floats, prior: ItemPrior) -> Posterior:
    precision = np.linalg.inv(prior.covariance)
    covariances = np.linalg.inv(precision + evidence[:, :-1, :-1])
    information = prior.means @ precision + evidence[:, :-1, -1]
    return Posterior(np.einsum("ijk,ik->ij", covariances, information), covariances)


def fit_item_prior(posterior: Posterior, covariates: Floats) -> ItemPrior:
    assert posterior.covariances is not None
    slopes = np.linalg.lstsq(covariates, posterior.means)[0].astype(float)
    deviations = posterior.means - covariates @ slopes
    scatter = (deviations.T @ deviations + posterior.covariances.sum(axis=0)) / len(deviations)
    variances, axes = np.linalg.eigh(scatter)
    return ItemPrior(covariates, slopes, axes * np.maximum(variances, _MIN_VARIANCE) @ axes.T)


def _noise_variance(statistics: SufficientStatistics, posterior: Posterior) -> float:
    """Equation 18: the mean of E[(rating - biases - item · [taste, 1])²]."""
    residual = np.column_stack([posterior.means, -np.ones(len(posterior.means))])
    total = np.sum(np.einsum("ijk,ik->ij", statistics.by_item, residual) * residual)
    if posterior.covariances is not None:
        total += np.einsum("ijk,ijk->", statistics.by_item[:, :-1, :-1], posterior.covariances)
    return max(float(total) / statistics.votes, _MIN_VARIANCE)


def _dynamics(dynamics: Dynamics, statistics: SufficientStatistics) -> Dynamics:
    """Equations 16, 17 and 19: A is full, and each covariance is a multiple of the identity."""
    if not dynamics.factors:
        return dynamics
    initial_variance = np.trace(statistics.initial) / (statistics.users * dynamics.factors)
    step = Motion(dynamics.transition, dynamics.process_noise)
    if step.noise.any():  # no process noise means that taste is held still
        gaps = statistics.gaps  # as long as the smoother took them to be
        step = fit_motion(step, gaps._replace(steps=np.minimum(gaps.steps, dynamics.horizon_steps)))
    return replace(
        dynamics,
        transition=step.transition,
        process_noise=step.noise,
        initial_covariance=initial_variance * np.eye(dynamics.factors),
    )
