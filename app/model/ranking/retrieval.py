"""Candidates from a large catalogue: the same score as the ranker's, worked out in stages.

1. Every item gets what is the same for all users, such as its trends, which is kept ready. To that
   come the features that name a few items: co-occurrence, rare words, and the user's own items.
2. The best of those get the rest, such as the products with their vectors.
3. The best of those are the candidates, which the caller scores exactly.

Items that a list may not hold drop out in the first stage, so a filter cannot empty the others.
"""

import threading

import numpy as np

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.compiled import kernel
from app.model.content.index import Query
from app.model.features.context import Context
from app.model.features.values import PerItem, Sparse, Values
from app.model.history import UserHistory
from app.model.items.state import ItemState
from app.model.ranking.scoring import FeatureMatrix

SHORTLIST, CANDIDATES = 4000, 300
"""How many items pass the first stage and the second, beside twice the number that is wanted."""
_RARE_TERM_ITEMS = 2000
_NEWEST_HEIRS = 5000
"""In the first stage, only so many new items inherit the user's part of their donors' scores."""
_STRIDE = 61
"""A prime, so that a sample is not in step with a pattern in the items' numbers."""
_BLOCK = 64
"""Items that are tested together for any score above the floor."""


class Retrieval:
    """Reads may run beside changes to the items, and beside one another."""

    def __init__(self, items: ItemState, average_weights: Floats) -> None:
        self._items, self._weights = items, average_weights
        self._shared: Floats32 = np.zeros(0, np.float32)
        self._has_moved: Mask = np.zeros(0, np.bool_)
        self._revision, self._lock = -1, threading.Lock()

    def note(self, moved: Ints) -> None:
        """Call once events of these items have been counted."""
        has_moved = self._has_moved
        has_moved[moved[moved < len(has_moved)]] = True

    def candidates(
        self,
        matrix: FeatureMatrix,
        weights: Floats,
        *,
        left_out: Mask,
        boosts: tuple[Ints, Floats],
        wanted: int,
    ) -> Ints:
        """Items that very likely include the best `wanted`, and none that is `left_out`."""
        scores = matrix.part(_naming_items, heirs=_NEWEST_HEIRS).scores(weights)[: len(left_out)]
        boosted, log_boosts = boosts
        scores[boosted[boosted < len(scores)]] += log_boosts[boosted < len(scores)]
        shared, left_out = self._shared_scores()[: len(scores)], left_out[: len(scores)]
        shortlist = _about_the_highest(scores, shared, left_out, SHORTLIST + 2 * wanted)
        scores = scores[shortlist] + shared[shortlist]
        scores += matrix.part(_remaining, heirs=0).scores_at(shortlist, weights)
        return shortlist[_highest(scores, CANDIDATES + 2 * wanted)]

    def _shared_scores(self) -> Floats32:
        items = self._items
        with self._lock:
            if (revision := items.revision) != self._revision:
                self._has_moved = np.zeros(items.capacity, np.bool_)
                self._shared = items.padded(self._for_nobody().scores(self._weights))
                self._revision = revision
            elif len(moved := np.flatnonzero(self._has_moved)):
                self._has_moved[moved] = False
                self._shared[moved] = self._for_nobody().scores_at(moved, self._weights)
            return self._shared

    def _for_nobody(self) -> FeatureMatrix:
        no_taste = np.zeros(self._items.rating_terms.shape[1] - 1)
        context = Context(self._items, UserHistory.empty(0), no_taste, 0, repeat=False)
        return FeatureMatrix(context).part(_shared)


def _shared(term: Values) -> Values | None:
    return term if isinstance(term, PerItem) else None


def _naming_items(term: Values) -> Values | None:
    if isinstance(term, Query):
        return term.rarer_than(_RARE_TERM_ITEMS)
    return term if isinstance(term, Sparse) else None


def _remaining(term: Values) -> Values | None:
    return None if isinstance(term, PerItem | Sparse | Query) else term


def _about_the_highest(own: Floats32, shared: Floats32, left_out: Mask, count: int) -> Ints:
    """By the sum of the two scores: at least half of `count`, if so many are not left out.

    A sample says where the best begin.
    """

    def totals(stride: int) -> Floats32:
        return np.where(left_out[::stride], np.float32(-np.inf), own[::stride] + shared[::stride])

    sample = totals(_STRIDE)
    place = -min(count // _STRIDE + 1, len(sample))
    floor = np.partition(sample, place)[place]
    found = _above(floor, own, shared, left_out)
    return found if 2 * len(found) >= count or floor == -np.inf else _highest(totals(1), count)


def _highest(scores: Floats32, count: int) -> Ints:
    found = np.argpartition(scores, -count)[-count:] if len(scores) > count else range(len(scores))
    return np.array(found, np.int64)[scores[found] > -np.inf]


@kernel
def _above(floor: float, own: Floats32, shared: Floats32, left_out: Mask) -> Ints:
    """The items whose sum is above the floor, in one pass that writes little.

    >>> own, shared, luck = np.random.default_rng(0).random((3, 999), np.float32)
    >>> found = _above(np.float32(1.7), own, shared, luck < 0.3)
    >>> np.array_equal(found, np.flatnonzero((own + shared > 1.7) & ~(luck < 0.3)))
    True
    """
    found, count = np.empty(len(own), np.int32), 0
    for start in range(0, len(own), _BLOCK):
        block, passing = range(np.uint64(start), np.uint64(min(start + _BLOCK, len(own)))), False
        for n in block:  # this loop vectorises, and in most blocks the next is not needed
            passing |= own[n] + shared[n] > floor
        if passing:
            for n in block:
                found[count] = n
                count += (own[n] + shared[n] > floor) & ~left_out[n]
    return found[:count].astype(np.int64)
