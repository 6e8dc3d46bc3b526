"""What a fit learns."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.ranking.affinity import Affinity
from app.model.ranking.scales import Scales
from app.model.ranking.signals import DEFAULTS, NAMES, SITUATIONS


class RatingTerms(NamedTuple):
    """A user's predicted rating of item `i` is `offsets[i] + factors[i] @ taste` and a constant.

    The unit is the ratings' standard deviation.
    """

    factors: Floats | Floats32
    """(items, K)"""
    offsets: Floats | Floats32
    """(items,)"""


@dataclass(frozen=True)
class Ranker:
    scales: Scales
    affinity: Affinity
    weights: Floats
    """(situations, signals)"""
    usual_situation: Floats
    """(situations,) The average blend of situations in the events that were fitted."""

    @classmethod
    def untrained(cls) -> Self:
        count = len(SITUATIONS)
        weights = np.tile(DEFAULTS, (count, 1))
        return cls(Scales.default(), Affinity.empty(), weights, np.full(count, 1 / count))

    @property
    def usual_weights(self) -> Floats:
        return self.usual_situation @ self.weights

    def weights_by_name(self) -> dict[str, float]:
        """Each signal's log-odds per unit, for the average user."""
        return dict(zip(NAMES, self.usual_weights.tolist(), strict=True))
