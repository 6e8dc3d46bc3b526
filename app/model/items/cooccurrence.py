"""Co-occurrence: the items that the same users take up just after an item, or around it."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from app.model.arrays import Floats32, Ints, Ints32
from app.model.compiled import inlined, kernel
from app.model.log import Log

NEIGHBOURS = 100
WINDOW = 30
"""How many events apart two of a user's events can be and still count as together."""
AFTER_DECAY, AROUND_DECAY = 0.6, 0.9
"""What is left of each kind of closeness with every event in between."""
BEFORE_SHARE = 0.5
"""What coming just before an item is worth, beside coming just after it."""
SHRINKAGE = 2.0
GAINS = np.array([300.0, 100.0], np.float32)
"""Closeness counts in proportion up to about the inverse of this, and by its log beyond."""


class Cooccurrence(NamedTuple):
    starts: Ints
    """(items + 1,) Item `i` has the neighbours `starts[i]:starts[i + 1]`."""
    items: Ints32
    closeness: Floats32
    """(neighbours, 2) How often the neighbour comes after the item, and around it, over the
    geometric mean of their counts."""

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros((0, 2), np.float32))

    def around(self, items: Ints, weights: Floats32) -> tuple[Ints32, Floats32]:
        """These items' neighbours, and (neighbours, 2) the log of their weighted closeness."""
        neighbours, sums = _sum_rows(self, items, weights * GAINS)
        return neighbours, np.log(sums, out=sums)


@kernel
def _sum_rows(table: Cooccurrence, rows: Ints, weights: Floats32) -> tuple[Ints32, Floats32]:
    """One plus `weights.T @ closeness[rows]`, for the columns where that is not one."""
    starts, others, closeness = table
    known = len(starts) - 1
    items, count = np.empty(len(rows) * NEIGHBOURS + 1, np.int32), np.uint64(0)
    sums, is_met = np.zeros((known, 2), np.float32), np.zeros(known, np.uint8)
    for k, item in enumerate(rows):
        if item < known:
            # Unsigned indices spare the checks for negative ones, and nothing here branches.
            for n in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
                j = np.uint32(others[n])
                after = sums[j, 0] + weights[k, 0] * closeness[n, 0]
                around = sums[j, 1] + weights[k, 1] * closeness[n, 1]
                sums[j, 0], sums[j, 1], items[count] = after, around, j
                count += np.uint64(is_met[j] == 0)
                is_met[j] = 1
    found = np.empty((count, 2), np.float32)
    for k in range(count):
        j = np.uint32(items[k])
        found[k, 0], found[k, 1] = np.float32(1) + sums[j, 0], np.float32(1) + sums[j, 1]
    return items[:count], found


def count_cooccurrence(log: Log, weight: Floats32, item_count: int) -> Cooccurrence:
    """Keep each item's closest, by the sum of both kinds of closeness."""
    item = log.events.item
    # Transposing is a counting sort: each item's events, with their users.
    by_item = scipy.sparse.csr_array(
        (log.users(), item, np.arange(log.size + 1)), (log.size, item_count)
    ).tocsc()
    room = int(np.minimum(2 * WINDOW * np.diff(by_item.indptr).astype(np.int64), NEIGHBOURS).sum())
    starts = np.zeros(item_count + 1, np.int64)
    found = Cooccurrence(starts, np.empty(room, np.int32), np.empty((room, 2), np.float32))
    apart = np.arange(-WINDOW, WINDOW + 1)
    after = np.where(apart > 0, 1, BEFORE_SHARE) * AFTER_DECAY ** abs(apart)
    by_distance = np.column_stack([after, AROUND_DECAY ** abs(apart)])
    _find(
        (item.astype(np.int32), weight, log.starts),
        (by_item.indptr.astype(np.int64), by_item.indices.astype(np.int64), by_item.data),
        ((np.bincount(item, weight, item_count) + SHRINKAGE) ** -0.5).astype(np.float32),
        by_distance.astype(np.float32),
        NEIGHBOURS,
        found,
    )
    return Cooccurrence(
        starts, found.items[: starts[-1]].copy(), found.closeness[: starts[-1]].copy()
    )


@kernel
def _find(
    by_user: tuple[Ints32, Floats32, Ints],
    by_item: tuple[Ints, Ints, Ints],
    norm: Floats32,
    by_distance: Floats32,
    keep: int,
    found: Cooccurrence,
) -> None:
    """Its readable twin is `plain_closeness` in the tests."""
    (item, weight, user_starts), (item_starts, event, user) = by_user, by_item
    window, end = len(by_distance) // 2, 0
    total = np.zeros((len(norm), 2), np.float32)
    met, values = np.empty(len(norm) + 1, np.int32), np.empty(len(norm), np.float32)
    bits = values.view(np.int32)  # in the same order, since no value is negative
    for i in range(len(norm)):
        count = 0
        for n in range(item_starts[i], item_starts[i + 1]):
            e, own_weight = event[n], weight[event[n]]
            first = max(user_starts[user[n]], e - window)
            last = min(user_starts[user[n] + 1], e + window + 1)
            # Unsigned indices spare the checks for negative ones, and nothing here branches.
            for other in range(np.uint64(first), np.uint64(last)):
                j, apart = np.uint32(item[other]), other - np.uint64(e - window)
                both = own_weight * weight[other]
                met[np.uint64(count)] = j
                after, around = total[j, 0], total[j, 1]
                count += around == 0
                after, around = (
                    after + both * by_distance[apart, 0],
                    around + both * by_distance[apart, 1],
                )
                total[j, 0], total[j, 1] = after, around
        total[i, 0] = total[i, 1] = 0
        for k in range(count):
            j = np.uint32(met[k])
            values[k] = (total[j, 0] + total[j, 1]) * norm[j]
        least, ties = _threshold(bits, count, keep)
        for k in range(count):
            j = np.uint32(met[k])
            is_tie = bits[k] == least and least > 0 and ties > 0
            if bits[k] > least or is_tie:
                found.items[end] = j
                for c in range(2):
                    found.closeness[end, c] = total[j, c] * norm[i] * norm[j]
                end, ties = end + 1, ties - is_tie
            total[j, 0] = total[j, 1] = 0
        found.starts[i + 1] = end


@inlined
def _threshold(values: Ints32, count: int, keep: int) -> tuple[int, int]:
    """A value that at most `keep` of the first `count` exceed, and how many places that leaves.

    Bisection vectorises, and compiles in a fraction of the time that `np.partition` takes.
    """
    low, high, above_high = 0, 2**31 - 1, 0
    if count <= keep:
        return 0, 0
    while low < high and above_high < keep:
        middle, above = np.int32((low + high) // 2), np.int32(0)
        for k in range(count):
            above = np.int32(above + (values[k] > middle))
        if above > keep:
            low = int(middle) + 1
        else:
            high, above_high = int(middle), int(above)
    return high, keep - above_high
