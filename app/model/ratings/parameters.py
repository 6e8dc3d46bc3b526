"""What serving reads: everything learned, frozen, and nothing about any user."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.ratings.calibration import Calibration
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.item_dynamics import ItemDynamics
from app.model.ratings.levels import Levels
from app.model.ratings.probit import NOISE_SHARE, Probit

_OUTLIER_DISTANCE = 8.0
"""A rating is an outlier past this many times the 90th percentile of distances to the median."""
_DIFFUSE_VARIANCE = 1e6


class Scale(NamedTuple):
    """The ratings' learned scale. The model itself works in standard deviations."""

    mean: float = 0.0
    sd: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def measure(cls, ratings: Floats) -> Self:
        """Outliers are left out.

        >>> Scale.measure(np.array([2.0, 4.0] * 10 + [1e6]))
        Scale(mean=3.0, sd=1.0, low=2.0, high=4.0)
        """
        distance = np.abs(ratings - np.median(ratings))
        usual = np.quantile(distance, 0.9, method="lower")
        if not usual and distance.any():  # nearly all are the same, so go by those that are not
            usual = np.quantile(distance[distance > 0], 0.5, method="lower")
        kept = ratings[distance <= _OUTLIER_DISTANCE * usual]
        return cls(float(kept.mean()), float(kept.std()), float(kept.min()), float(kept.max()))

    def clip(self, ratings: Floats) -> Floats:
        """A rating off the scale counts as at most one standard deviation off it."""
        return np.minimum(np.maximum(ratings, self.low - self.sd), self.high + self.sd)

    def standardise(self, ratings: Floats) -> Floats:
        return (self.clip(ratings) - self.mean) / self.sd

    def restore(self, standardised: Floats) -> Floats:
        return np.minimum(np.maximum(self.mean + self.sd * standardised, self.low), self.high)


class Noise(NamedTuple):
    """The observation noise. The defaults give the paper's plain Gaussian noise."""

    variance: float
    """The paper's sigma_R squared."""
    level_prior: float = np.inf
    """How many ratings it takes before a user's own noise level counts as much as everyone's."""
    tail_dof: float = np.inf
    """Student's degrees of freedom: the fewer, the less an outlying rating moves the state."""


class Items(NamedTuple):
    """Each item's factors and then its bias. The last row stands for any unknown item."""

    means: Floats
    """(items + 1, factors + 1) All but the last column is the paper's V."""
    variances: Floats
    """(items + 1, factors + 1)"""

    def rows(self, items: Ints) -> Ints:
        return np.minimum(items, len(self.means) - 1)


@dataclass(frozen=True)
class RatingModel:
    scale: Scale
    dynamics: Dynamics
    noise: Noise
    items: Items
    item_drift: float = 0.0
    """Variance that each item's bias is given on top, as its filter starts after training."""
    calibration: Calibration = field(default_factory=Calibration)
    cold_ratings: int = 0
    """How many ratings there were when training last started from nothing."""
    item_dynamics: ItemDynamics | None = None
    """None if the biases stand still, as in models of format 1."""
    levels: Levels | None = None
    """None unless the ratings lay on a few levels and some were held out."""
    probit: Probit | None = None
    """None if the filter's update is Gaussian."""
    iterations_left: int = 0
    """How many more iterations of EM may change taste's dynamics and the items' prior."""

    @classmethod
    def untrained(cls) -> Self:
        """With no scale to go by, a user's state is just the weighted average of their ratings."""
        none, lasting = np.zeros((0, 0)), np.array([np.inf])
        dynamics = Dynamics(none, none, none, np.array([_DIFFUSE_VARIANCE]), lasting, 1, 0)
        return cls(Scale(), dynamics, Noise(1.0), Items(np.zeros((1, 1)), np.zeros((1, 1))))

    @property
    def is_trained(self) -> bool:
        return self.cold_ratings > 0

    @property
    def served_noise(self) -> Noise:
        share = NOISE_SHARE if self.probit else 1.0
        return self.noise._replace(variance=share * self.noise.variance)

    @property
    def factors(self) -> int:
        return self.dynamics.factors
