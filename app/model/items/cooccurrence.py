"""Co-occurrence as a retrain counts it: the items that the same people have close together.

A pair counts once for a person, at the closest that they had it.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from app.model.arrays import Array, Floats32, Ints, Ints32
from app.model.compiled import inlined, kernel
from app.model.log import Log
from app.model.scales import Scales
from app.model.votes import SITTING_US

WINDOW = 30
"""How many events apart two of a user's events can be and still make a pair."""
SHRINKAGE = 2.0
"""Added to an item's count of people, so that the rarest do not look the closest."""
_APART = np.arange(-WINDOW, WINDOW + 1)


class Counting(NamedTuple):
    """A way to count pairs, in two columns."""

    by_distance: Floats32
    """(2 * WINDOW + 1, 2) What a pair counts for, from furthest before to furthest after."""
    neighbours: int
    """How many an item keeps."""
    discount: float
    """They are picked by their count over this power of their popularity."""


SEQUENCE = Counting(
    np.column_stack([np.where(_APART > 0, 1, 0.5) * 0.6 ** abs(_APART), 0.9 ** abs(_APART)]).astype(
        np.float32
    ),
    neighbours=100,
    discount=0.5,
)
"""Over a user's whole history: what comes right after an item, and what comes around it."""
SITTING = Counting(np.ones((len(_APART), 2), np.float32), neighbours=50, discount=0.25)
"""Within one basket or sitting: of late, and ever."""


class Cooccurrence(NamedTuple):
    starts: Ints
    """(items + 1,) Item `i` has the neighbours `starts[i]:starts[i + 1]`."""
    items: Ints32
    counts: Floats32
    """(neighbours, 2) See `Counting`."""
    people: Floats32
    """(items,) How many have had each item."""

    @classmethod
    def empty(cls) -> Self:
        none = np.zeros(0, np.float32)
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int32), none.reshape(0, 2), none)


def count_sequences(log: Log, vote: Floats32, item_count: int) -> Cooccurrence:
    return _count(log, log.starts, np.column_stack([vote, vote]), SEQUENCE, item_count)


def count_sittings(log: Log, vote: Floats32, scales: Scales, item_count: int) -> Cooccurrence:
    time_us = log.events.time_us
    opens = np.append(True, np.diff(time_us) > SITTING_US)[: log.size]
    opens[log.starts[:-1]] = True
    age = (time_us.max(initial=0) - time_us) / scales.half_lives_us[-1]
    recency = 0.25 ** np.minimum(age, 20)  # of each event, so a pair's is the square
    votes = np.column_stack([vote * recency, vote]).astype(np.float32)
    return _count(log, np.append(np.flatnonzero(opens), log.size), votes, SITTING, item_count)


def _count(
    log: Log, starts: Ints, votes: Floats32, counting: Counting, item_count: int
) -> Cooccurrence:
    """Pairs are made within the runs of events that `starts` marks, none of which spans users."""
    item, run = log.events.item, np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    # Transposing is a counting sort: each item's events, in order, with their runs.
    shape = log.size, item_count
    by_item = scipy.sparse.csr_array((run, item, np.arange(log.size + 1)), shape).tocsc()
    item_starts, event, run = by_item.indptr, by_item.indices, by_item.data
    user = log.users()[np.asarray(event)]
    is_first = np.append(True, (np.diff(user) != 0) | (np.diff(item[event]) != 0))[: log.size]
    people = np.bincount(item[event[is_first]], votes[event[is_first], 1], item_count)
    events_by_item = np.diff(item_starts).astype(np.int64)
    room = int(np.minimum(2 * WINDOW * events_by_item, counting.neighbours).sum())
    found = Cooccurrence(
        np.zeros(item_count + 1, np.int64),
        np.empty(room, np.int32),
        np.empty((room, 2), np.float32),
        people.astype(np.float32),
    )
    _find(
        (item.astype(np.int32), votes, starts),
        (item_starts.astype(np.int64), event.astype(np.int64), run, is_first),
        ((people + SHRINKAGE) ** -counting.discount).astype(np.float32),
        counting,
        found,
    )
    end = found.starts[-1]
    return found._replace(items=found.items[:end].copy(), counts=found.counts[:end].copy())


@kernel
def _find(
    by_run: tuple[Ints32, Floats32, Ints],
    by_item: tuple[Ints, Ints, Ints, Array],
    discounts: Floats32,
    counting: Counting,
    found: Cooccurrence,
) -> None:
    """Its readable twin is `plain_counts` in the tests."""
    (item, votes, run_starts), (item_starts, event, run, is_first) = by_run, by_item
    size, end, person = len(discounts), 0, 0
    # For each other item: the two sums, then the most that the last person to add to them gave.
    sums, last_person = np.zeros((size, 4), np.float32), np.zeros(size, np.int64)
    met, values = np.empty(size + 1, np.int32), np.empty(size, np.float32)
    bits = values.view(np.int32)  # in the same order, since no value is negative
    for i in range(size):
        count, first_person = 0, person + 1
        for n in range(item_starts[i], item_starts[i + 1]):
            e, person = event[n], person + is_first[n]
            first = max(run_starts[run[n]], e - WINDOW)
            last = min(run_starts[run[n] + 1], e + WINDOW + 1)
            # Unsigned indices spare the checks for negative ones, and nothing here branches.
            for other in range(np.uint64(first), np.uint64(last)):
                j, apart = np.uint32(item[other]), other - np.uint64(e - WINDOW)
                met[np.uint64(count)] = j
                count += last_person[j] < first_person
                is_same, last_person[j] = np.float32(last_person[j] == person), person
                for c in range(2):
                    given = is_same * sums[j, 2 + c]
                    most = max(
                        given, votes[e, c] * votes[other, c] * counting.by_distance[apart, c]
                    )
                    sums[j, c], sums[j, 2 + c] = sums[j, c] + (most - given), most
        sums[i, 0] = sums[i, 1] = 0
        for k in range(count):
            j = np.uint32(met[k])
            values[k] = (sums[j, 0] + sums[j, 1]) * discounts[j]
        least, ties = _threshold(bits, count, counting.neighbours)
        for k in range(count):
            j = np.uint32(met[k])
            is_tie = bits[k] == least and least > 0 and ties > 0
            if bits[k] > least or is_tie:
                found.items[end] = j
                found.counts[end, 0], found.counts[end, 1] = sums[j, 0], sums[j, 1]
                end, ties = end + 1, ties - is_tie
            sums[j, 0] = sums[j, 1] = 0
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
