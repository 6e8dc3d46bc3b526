"""Everything that one training run publishes. It holds no user's id or state."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.histogram import Histogram
from app.model.interest.parameters import InterestModel
from app.model.items.state import AllTrends
from app.model.ranking.ranker import Ranker
from app.model.ratings.filter import NEVER_US
from app.model.ratings.parameters import RatingModel


@dataclass(frozen=True)
class LogStatistics:
    """The log as the run found it. The feed carries on from here."""

    item_events: Floats
    """(items,)"""
    evidence_sums: Floats
    """(2, items) What `Predictor` starts from. Empty if training has taken the ratings in."""
    ratings: Histogram
    newest_us: int

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(0), np.zeros((2, 0)), Histogram(np.zeros(0), np.zeros(0)), NEVER_US)

    def has_seen(self, items: Ints) -> Mask:
        """Whether each of these items had an event."""
        seen = items < len(self.item_events)
        seen[seen] = self.item_events[items[seen]] > 0
        return seen


@dataclass(frozen=True)
class Model:
    ratings: RatingModel
    ranker: Ranker
    trends: AllTrends
    statistics: LogStatistics
    validated_changes: int = 0
    """How many changes the log had had when the weights and the readout were last fitted."""
    interest_start: InterestModel | None = None
    """The interest filter before it saw the held-out events, for the next run to start from."""

    @classmethod
    def untrained(cls) -> Self:
        """Version 0, which serves until the first training."""
        empty = AllTrends.empty(), LogStatistics.empty()
        return cls(RatingModel.untrained(), Ranker.untrained(), *empty)
