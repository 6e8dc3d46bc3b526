"""Whether an item is about as popular, and as old, as those that the user has been taking up.

Both traits are cut into levels. A feature is the log of a smoothed histogram of the levels of the
user's items, read at the candidate's level.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.compiled import inlined, kernel
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Values
from app.model.items.trends import AGE, POPULARITY

FEATURES = (
    Feature("as_popular_as_latest", 0.0),
    Feature("as_popular_as_recent", 0.0),
    Feature("as_old_as_latest", 0.0),
    Feature("as_old_as_recent", 0.0),
)
TRAITS = (POPULARITY, POPULARITY, AGE, AGE)
"""Each feature's row of the trends."""
LEVELS = 96
LEVELS_PER_UNIT = 6.0
SMOOTHING = 0.7
"""How much an item counts toward the next level, on either side."""
FLOOR = 0.05
"""The share of a user's attention that every level is taken to have."""


class _ByLevel(NamedTuple):
    histograms: Floats32
    """(features, LEVELS)"""
    trends: Floats32

    def at(self, items: Ints) -> Floats32:
        return _look_up(self.histograms, self.trends, items)

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        _add_weighted(self.histograms, self.trends, weights, scores)


def compute(context: Context) -> list[Values]:
    trends = context.items.trends
    if not len(context.recent):
        return []
    histograms = _histograms(trends.describe(context.recent), context.attention)
    return [_ByLevel(np.log(histograms, out=histograms), trends.table)]


@inlined
def _level(trait: float) -> np.uint32:
    return min(np.uint32(np.int32(trait * np.float32(LEVELS_PER_UNIT))), np.uint32(LEVELS - 1))


@kernel
def _histograms(recent_trends: Floats32, attention: Floats32) -> Floats32:
    counts = np.zeros((len(TRAITS), LEVELS), np.float32)
    smoothed = np.empty((len(TRAITS), LEVELS), np.float32)
    for f, trait in enumerate(TRAITS):
        for k in range(len(attention)):
            counts[f, _level(recent_trends[trait, k])] += attention[k, f % 2] / FLOOR
        below = above = 0.0
        for level in range(LEVELS):
            below = SMOOTHING * below + counts[f, level]
            smoothed[f, level] = 1 + below
        for level in range(LEVELS - 1, -1, -1):
            smoothed[f, level] += SMOOTHING * above
            above = SMOOTHING * above + counts[f, level]
    return smoothed


@kernel
def _look_up(histograms: Floats32, trends: Floats32, items: Ints) -> Floats32:
    found = np.empty((len(TRAITS), len(items)), np.float32)
    for f, trait in enumerate(TRAITS):
        for n, item in enumerate(items):
            found[f, n] = histograms[f, _level(trends[trait, item])]
    return found


@kernel
def _add_weighted(
    histograms: Floats32, trends: Floats32, weights: Floats32, scores: Floats32
) -> None:
    by_popularity, by_age = np.zeros(LEVELS, np.float32), np.zeros(LEVELS, np.float32)
    for f, trait in enumerate(TRAITS):
        for level in range(LEVELS):
            (by_age if trait == AGE else by_popularity)[level] += weights[f] * histograms[f, level]
    for n in range(len(scores)):
        scores[n] += by_popularity[_level(trends[POPULARITY, n])] + by_age[_level(trends[AGE, n])]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
