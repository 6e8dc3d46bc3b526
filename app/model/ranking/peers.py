"""Whether an item is about as popular, and as old, as those that the user has been taking up.

Both traits are cut into levels, so that a user's liking for them is a small table.
"""

import numpy as np

from app.model.arrays import Floats32
from app.model.compiled import inlined, kernel
from app.model.ranking.signals import AGE, POPULARITY

TRAITS = (POPULARITY, AGE)
LEVELS = 96
LEVELS_PER_UNIT = 6.0
SPREAD = 0.7
"""How much an item counts toward the next level, on either side."""
FLOOR = 0.05
"""The share of a user's attention that every level is taken to have."""


def peer_tables(trend: Floats32, attention: Floats32) -> Floats32:
    """(traits, 2, LEVELS) The signals at each level, from the recent items' trend signals."""
    tables = _densities(trend, attention)
    return np.log(tables, out=tables)


@inlined
def _level(signal: float) -> np.uint32:
    return min(np.uint32(np.int32(signal * np.float32(LEVELS_PER_UNIT))), np.uint32(LEVELS - 1))


@kernel
def _densities(trend: Floats32, attention: Floats32) -> Floats32:
    counts = np.zeros((len(TRAITS), 2, LEVELS), np.float32)
    tables = np.empty((len(TRAITS), 2, LEVELS), np.float32)
    for t in range(len(TRAITS)):
        for c in range(2):
            for k in range(len(attention)):
                counts[t, c, _level(trend[TRAITS[t], k])] += attention[k, c] / FLOOR
            below = above = 0.0
            for level in range(LEVELS):
                below = SPREAD * below + counts[t, c, level]
                tables[t, c, level] = 1 + below
            for level in range(LEVELS - 1, -1, -1):
                tables[t, c, level] += SPREAD * above
                above = SPREAD * above + counts[t, c, level]
    return tables


@kernel
def look_up(tables: Floats32, trend: Floats32, out: Floats32) -> None:
    """Write the (traits * 2, items) signals of the items with these trend signals."""
    for t in range(len(TRAITS)):
        for c in range(2):
            for n in range(trend.shape[1]):
                out[2 * t + c, n] = tables[t, c, _level(trend[TRAITS[t], n])]


@kernel
def add_weighted(tables: Floats32, weights: Floats32, trend: Floats32, scores: Floats32) -> None:
    """Add the weighted sum of what `look_up` would write."""
    table = np.empty((len(TRAITS), LEVELS), np.float32)
    for t in range(len(TRAITS)):
        for k in range(LEVELS):
            table[t, k] = weights[2 * t] * tables[t, 0, k] + weights[2 * t + 1] * tables[t, 1, k]
    for n in range(len(scores)):
        scores[n] += table[0, _level(trend[POPULARITY, n])] + table[1, _level(trend[AGE, n])]
