"""The parameters as EM holds them between its steps. `fit.freeze` turns them into a model."""

from dataclasses import dataclass
from typing import NamedTuple

from app.model.arrays import Floats
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.item_dynamics import ItemDynamics


class Posterior(NamedTuple):
    """A Gaussian over each item's factors and bias."""

    means: Floats
    """(items, factors + 1)"""
    covariances: Floats | None
    """(items, factors + 1, factors + 1), or None for the paper's point estimates."""


class ItemPrior(NamedTuple):
    """An item's factors and bias are a regression on its covariates, plus Gaussian noise."""

    covariates: Floats
    """(items, covariates)"""
    slopes: Floats
    """(covariates, factors + 1)"""
    covariance: Floats

    @property
    def means(self) -> Floats:
        return self.covariates @ self.slopes


@dataclass(frozen=True)
class Estimate:
    dynamics: Dynamics
    noise_variance: float
    """Of a rating of weight one."""
    posterior: Posterior
    prior: ItemPrior | None = None
    variance_floor: float = 0.0
    """The next M-step gives every factor at least this share of the mean prior variance. Early
    on, weak factors are lost in the misfit of the strong ones, and would never come back."""
    item_dynamics: ItemDynamics | None = None
