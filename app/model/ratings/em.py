"""The M-step, and the objective that EM climbs.

With an `ItemPrior` this is variational EM: each item keeps a Gaussian posterior, and the prior
is learned. Without one it is the paper's EM, with a point estimate of V.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.estep import Posterior, SufficientStatistics
from app.model.ratings.gaps import fit_motion

_MIN_VARIANCE = 1e-8
"""Keeps a factor that the data does not support invertible while it fades out."""
_SHELTER_KEPT = 0.9


class ItemPrior(NamedTuple):
    """An item's factors and offset are a regression on its traits, plus Gaussian scatter."""

    traits: Floats
    """(items, traits)"""
    slopes: Floats
    """(traits, factors + 1)"""
    covariance: Floats
    """(factors + 1, factors + 1)"""

    @property
    def means(self) -> Floats:
        return self.traits @ self.slopes


@dataclass(frozen=True)
class Estimate:
    dynamics: Dynamics
    noise_variance: float
    posterior: Posterior
    prior: ItemPrior | None
    shelter: float = 0.0
    """The next M-step gives every factor at least this share of the mean prior variance.

    Early on, the misfit of the strong factors passes for noise and drowns the weak ones, and a
    factor whose prior has shrunk to nothing never comes back. Each M-step shelters less.
    """


def objective(estimate: Estimate, moments: SufficientStatistics) -> float:
    """The log-likelihood or its variational bound, given the E-step's moments at `estimate`."""
    means, covariances = estimate.posterior
    if estimate.prior is None or covariances is None:
        return moments.log_likelihood
    precision = np.linalg.inv(estimate.prior.covariance)
    apart = means - estimate.prior.means
    divergence = 0.5 * (
        np.sum(precision * (apart.T @ apart + covariances.sum(axis=0)))
        - np.linalg.slogdet(covariances).logabsdet.sum()
        - len(means) * (np.linalg.slogdet(precision).logabsdet + len(precision))
    )
    return moments.log_likelihood - float(divergence)


def maximise(estimate: Estimate, moments: SufficientStatistics) -> Estimate:
    """The M-step: V, then the three variances and A."""
    prior = estimate.prior
    if prior is None:
        posterior = _point_items(moments.by_item)
    else:
        evidence = moments.by_item / estimate.noise_variance
        posterior = _item_posteriors(evidence, _sheltered(prior, estimate.shelter))
        prior = fit_item_prior(posterior, prior.traits)
    return Estimate(
        dynamics=_dynamics(estimate.dynamics, moments),
        noise_variance=_noise_variance(moments, posterior),
        posterior=posterior,
        prior=prior,
        shelter=_SHELTER_KEPT * estimate.shelter,
    )


def _point_items(by_item: Floats) -> Posterior:
    """The paper's V, item by item: least squares on the smoothed tastes. It has no offsets."""
    gram, target = by_item[:, :-2, :-2], by_item[:, :-2, -1:]
    means = np.zeros((len(by_item), by_item.shape[1] - 1))
    rated = by_item[:, -2, -2] > 0
    means[rated, :-1] = np.linalg.solve(gram[rated], target[rated])[..., 0]
    return Posterior(means, None)


def _sheltered(prior: ItemPrior, share: float) -> ItemPrior:
    if not share:
        return prior
    variances, axes = np.linalg.eigh(prior.covariance[:-1, :-1])
    lacking = np.maximum(share * variances.mean() - variances, 0)
    return prior._replace(covariance=prior.covariance + np.pad(axes * lacking @ axes.T, (0, 1)))


def _item_posteriors(evidence: Floats, prior: ItemPrior) -> Posterior:
    precision = np.linalg.inv(prior.covariance)
    covariances = np.linalg.inv(precision + evidence[:, :-1, :-1])
    pull = prior.means @ precision + evidence[:, :-1, -1]
    return Posterior(np.einsum("ijk,ik->ij", covariances, pull), covariances)


def fit_item_prior(posterior: Posterior, traits: Floats) -> ItemPrior:
    assert posterior.covariances is not None
    slopes = np.linalg.lstsq(traits, posterior.means)[0].astype(float)
    apart = posterior.means - traits @ slopes
    scatter = (apart.T @ apart + posterior.covariances.sum(axis=0)) / len(apart)
    variances, axes = np.linalg.eigh(scatter)
    return ItemPrior(traits, slopes, axes * np.maximum(variances, _MIN_VARIANCE) @ axes.T)


def _noise_variance(moments: SufficientStatistics, posterior: Posterior) -> float:
    """The mean of E[(rating - offsets - item · [taste, 1])²]."""
    residual = np.column_stack([posterior.means, -np.ones(len(posterior.means))])
    total = np.sum(np.einsum("ijk,ik->ij", moments.by_item, residual) * residual)
    if posterior.covariances is not None:
        total += np.einsum("ijk,ijk->", moments.by_item[:, :-1, :-1], posterior.covariances)
    return max(float(total) / moments.ratings, _MIN_VARIANCE)


def _dynamics(dynamics: Dynamics, moments: SufficientStatistics) -> Dynamics:
    """As in the paper, A is a full matrix and each covariance is a multiple of the identity."""
    if not dynamics.factors:
        return dynamics
    initial_variance = np.trace(moments.initial) / (moments.users * dynamics.factors)
    step = Motion(dynamics.transition, dynamics.process_noise)
    if step.noise.any():  # no process noise means that taste is held still
        gaps = moments.gaps  # as long as the smoother took them to be
        step = fit_motion(step, gaps._replace(steps=np.minimum(gaps.steps, dynamics.horizon_steps)))
    return replace(
        dynamics,
        transition=step.transition,
        process_noise=step.noise,
        initial_covariance=initial_variance * np.eye(dynamics.factors),
    )
