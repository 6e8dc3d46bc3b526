"""The highest scores, in a repeatable order."""

import heapq
from collections.abc import Sequence

import numpy as np

from app.model.arrays import Array, Floats, Ints

_STRIDE = 32


def top(scores: Array, count: int, ids: Sequence[str]) -> tuple[Ints, Floats]:
    """The best items and their scores, best first. Ties break by id; minus infinity is out.

    >>> top(np.array([1.0, -np.inf, 2.0, 1.0]), 9, ["z", "y", "x", "w"])[0].tolist()
    [2, 3, 0]
    """
    # A matrix product does not give equal columns equal last digits, so round those away.
    decimals = 4 if scores.dtype == np.float32 else 10
    items = np.flatnonzero(scores > _floor(scores, count) - 2 * 10.0**-decimals)
    values = scores[items].astype(np.float64).round(decimals)
    if len(items) > count:
        last = _floor_exactly(values, count)
        above, tied = np.flatnonzero(values > last), np.flatnonzero(values == last)
        if len(above) + len(tied) > count:
            first = heapq.nsmallest(count - len(above), items[tied].tolist(), key=ids.__getitem__)
            tied = np.searchsorted(items, first)
        kept = np.concatenate((above, tied))
        items, values = items[kept], values[kept]
    keys = list(zip((-values).tolist(), map(ids.__getitem__, items.tolist()), strict=True))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return items[order], values[order]


def _floor(scores: Array, count: int) -> float:
    """A score that at least `count` items reach. In a large catalogue, a sample gives one."""
    return _floor_exactly(scores[::_STRIDE] if len(scores) > 200 * count else scores, count)


def _floor_exactly(scores: Array, count: int) -> float:
    return float(np.partition(scores, -count)[-count]) if len(scores) >= count else -np.inf
