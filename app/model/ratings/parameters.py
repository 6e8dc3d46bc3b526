"""What the online filter reads: everything learned, frozen, and nothing about any user."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats
from app.model.ratings.dynamics import Dynamics


class Scale(NamedTuple):
    """The ratings' learned scale. The model itself works in standard deviations."""

    mean: float
    sd: float
    low: float
    high: float
    reach: float
    """A rating further than this outside `low` to `high` counts as only this far out."""

    def standardise(self, ratings: Floats) -> Floats:
        within = np.minimum(np.maximum(ratings, self.low - self.reach), self.high + self.reach)
        return (within - self.mean) / self.sd


class Noise(NamedTuple):
    """How far a rating is trusted. The defaults give the paper's plain Gaussian noise."""

    variance: float
    """The paper's sigma_R squared."""
    item_doubt: float = 1.0
    """Multiplies the items' variances, which a variational posterior understates."""
    level_prior: float = np.inf
    """How many ratings it takes before a user's own noise level counts as much as everyone's."""
    tail_dof: float = np.inf
    """Student's degrees of freedom: the fewer, the less an outlying rating moves the state."""


class Items(NamedTuple):
    """Each item's factors and then its offset. The last row stands for any unknown item."""

    means: Floats
    """(items + 1, factors + 1) All but the last column is the paper's V."""
    variances: Floats
    """(items + 1, factors + 1)"""


@dataclass(frozen=True)
class RatingModel:
    scale: Scale
    dynamics: Dynamics
    noise: Noise
    items: Items
    item_drift: float = 0.0
    """Variance by which an item's offset may have moved since training."""

    @property
    def factors(self) -> int:
        return self.dynamics.factors

    @cached_property
    def offset_precisions(self) -> Floats:
        """How firmly each item's offset resists the ratings that come after training."""
        variances = self.noise.item_doubt * self.items.variances[:, -1] + self.item_drift
        return 1 / np.maximum(variances, 1e-12)
