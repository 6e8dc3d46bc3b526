"""The highest scores, in a repeatable order."""

import heapq
from collections.abc import Sequence

import numpy as np

from app.model.arrays import Array, Floats, Ints

_GROUPS_A_PLACE = 16
"""With so many groups for each place in the top, few of the best items share a group."""


def top(
    scores: Array, count: int, ids: Sequence[str], among: Ints | None = None
) -> tuple[Ints, Floats]:
    """The best items and their scores, best first. Ties break by id; minus infinity is out.

    `among` names the items that the scores are of, if not of all.

    >>> top(np.array([1.0, -np.inf, 2.0, 1.0]), 9, ["z", "y", "x", "w"])[0].tolist()
    [2, 3, 0]
    """
    items = (scores > _floor(scores, count) - 2 * 10.0 ** -_decimals(scores)).nonzero()[0]
    values, items = rounded(scores[items]), items if among is None else among[items]
    names = map(ids.__getitem__, items.tolist())
    keys = zip((-values).tolist(), names, range(len(items)), strict=True)
    best = sorted(keys)[:count] if len(items) < 10 * count else heapq.nsmallest(count, keys)
    order = np.array([position for _, _, position in best], np.int64)
    return items[order], values[order]


def rounded(scores: Array) -> Floats:
    """A matrix product does not give equal columns equal last digits, so these go."""
    return scores.astype(np.float64).round(_decimals(scores))


def _decimals(scores: Array) -> int:
    return 4 if scores.dtype == np.float32 else 10


def _floor(scores: Array, count: int) -> float:
    """A score that `count` items reach, and not many more: among the highest of several groups."""
    groups = _GROUPS_A_PLACE * count
    if len(scores) >= 4 * groups:
        highest = scores[: len(scores) // groups * groups].reshape(-1, groups).max(axis=0)
        highest.partition(-count)
        if highest[-count] > -np.inf:
            return float(highest[-count])
        scores = scores[scores > -np.inf]  # a narrow filter has left few
    return float(np.partition(scores, -count)[-count]) if len(scores) >= count else -np.inf
