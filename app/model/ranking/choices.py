"""The examples that the logit is fitted to: for each visit, a few candidates and their features."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.features.registry import FEATURES
from app.model.ranking.negative_sampling import sample_negatives
from app.model.ranking.scoring import FeatureMatrix
from app.model.ranking.segments import SEGMENTS, segment_shares
from app.model.ranking.training_set import Visit

CANDIDATES = 128
MAX_CHOSEN = 32
ABSENT = -1e4
"""The log count of a place that holds no candidate."""


class Choices(NamedTuple):
    features: Floats32
    """(choices, features, candidates)"""
    log_count: Floats32
    """(choices, candidates) The log of how many items a candidate stands for."""
    chosen: Floats32
    """(choices, candidates) Shares that add up to 1."""
    shares: Floats
    """(choices, segments) The user's blend of segments."""
    importance: Floats
    """(choices,) Zero for a visit that liked nothing which could have been offered."""
    liked_count: Floats
    """(choices,) How many items the visit liked; only the first few are among its candidates."""

    @classmethod
    def blank(cls, count: int) -> Self:
        return cls(
            np.zeros((count, len(FEATURES), CANDIDATES), np.float32),
            np.full((count, CANDIDATES), ABSENT, np.float32),
            np.zeros((count, CANDIDATES), np.float32),
            np.zeros((count, len(SEGMENTS))),
            np.zeros(count),
            np.ones(count),
        )

    def first(self, count: int) -> "Choices":
        return Choices._make(column[:count] for column in self)

    def scores(self, weights: Floats) -> Floats32:
        """(choices, candidates) `weights` is (segments, features)."""
        blended = (self.shares @ weights).astype(np.float32)
        return (blended[:, None, :] @ self.features)[:, 0]

    def write(self, row: int, visit: Visit, weights: Floats, offset: float) -> None:
        """Fill a row with the visit's items, and negatives that are drawn by these weights."""
        self.shares[row] = shares = segment_shares(visit.context)
        matrix = FeatureMatrix(visit.context)
        scores = matrix.scores(shares @ weights)
        scores[visit.unrankable()] = -np.inf
        rankable = np.flatnonzero(scores[visit.liked] > -np.inf)[:MAX_CHOSEN]
        hits, gains = visit.liked[rankable], visit.gains[rankable]
        if not len(hits):
            return
        scores[hits] = -np.inf
        negatives, log_count = sample_negatives(scores, CANDIDATES - len(hits), offset)
        count = len(hits) + len(negatives)
        self.features[row, :, :count] = matrix.at(np.concatenate([hits, negatives]))
        self.log_count[row, : len(hits)], self.log_count[row, len(hits) : count] = 0, log_count
        self.chosen[row, : len(hits)] = gains / gains.sum()
        self.importance[row], self.liked_count[row] = visit.importance, len(visit.liked)
