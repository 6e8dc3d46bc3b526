"""The examples that the logit is fitted to: for each visit, a few candidates and their features."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.features.registry import FEATURES
from app.model.ranking.negative_sampling import sample_by_score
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
    """(choices,) How many items the visit liked; a sample of them is among its candidates."""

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
        is_rankable = scores[visit.liked] > -np.inf
        liked, gains = visit.liked[is_rankable], visit.gains[is_rankable]
        if not len(liked):
            return
        drawn, hit_log_count = sample_by_score(scores[liked], MAX_CHOSEN, offset)
        scores[liked] = -np.inf
        negatives, log_count = sample_by_score(scores, CANDIDATES - len(drawn), offset)
        count, gains = len(drawn) + len(negatives), gains[drawn] * np.exp(hit_log_count)
        self.features[row, :, :count] = matrix.at(np.concatenate([liked[drawn], negatives]))
        self.log_count[row, :count] = np.concatenate([hit_log_count, log_count])
        self.chosen[row, : len(drawn)] = gains / gains.sum()
        self.importance[row], self.liked_count[row] = visit.importance, len(liked)
