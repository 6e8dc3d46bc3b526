"""One user's state: a pure function of the ranker and their events."""

import struct
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from app.model.arrays import Array, Floats, Floats32, Ints
from app.model.compiled import inlined, kernel
from app.model.log import Events
from app.model.ranking.ranker import Ranker

REMEMBERED = 512
"""How many of a user's latest items keep their details."""
HISTORY_KEPT = 0.995
"""The share of `Interest.history` that outlasts an event."""
HABIT_KEPT = 0.8
"""The share of an item's habit that outlasts a visit."""

# Columns of `Interest.details`.
STRENGTH, LIKING, COUNT, HABIT, VISIT, FIRST_VISIT = range(6)
_DETAILS = 6
_HEADER = struct.Struct("<q")


class Interest(NamedTuple):
    items: NDArray[np.int32]
    """Every item that the user has an event for, once, the latest last."""
    last_us: Ints
    """(remembered,) When each of the last `items` had its latest event."""
    details: Floats32
    """(remembered, 6) That event's strength and liking; the sum of all the item's pulls, plain
    and fading by visit; and the numbers of that visit and of the item's first."""
    history: Floats32
    """(dimensions + 1,) A slowly fading sum of item vectors, then the sum of its weights."""

    @classmethod
    def empty(cls, ranker: Ranker) -> Self:
        return cls(
            np.zeros(0, np.int32),
            np.zeros(0, np.int64),
            np.zeros((0, _DETAILS), np.float32),
            np.zeros(ranker.affinity.vectors.shape[1] + 1, np.float32),
        )

    def to_bytes(self) -> bytes:
        # numba runs only on little-endian machines, so memory is already in the stored order.
        parts = (self.last_us, self.details, self.history, self.items)
        return _HEADER.pack(len(self.last_us)) + b"".join([part.tobytes() for part in parts])

    @classmethod
    def from_bytes(cls, ranker: Ranker, data: bytes) -> Self:
        (count,) = _HEADER.unpack_from(data)
        buffer = bytearray(data)  # read-only arrays would compile every kernel a second time
        last_us = np.frombuffer(buffer, "<i8", count, _HEADER.size)
        floats = np.frombuffer(buffer, "<f4", -1, _HEADER.size + last_us.nbytes)
        history_at = count * _DETAILS
        items_at = history_at + ranker.affinity.vectors.shape[1] + 1
        details = floats[:history_at].reshape(count, _DETAILS)
        return cls(floats[items_at:].view("<i4"), last_us, details, floats[history_at:items_at])


def absorb(ranker: Ranker, interest: Interest, events: Events) -> Interest:
    """The state after more of the user's events, none earlier than those already in it."""
    strength, liking = ranker.scales.pulls(events)
    vectors = ranker.affinity.vectors
    return Interest(*_absorb(*interest, events.item, events.time_us, strength, liking, vectors))


@kernel
def _absorb(
    old_items: NDArray[np.int32],
    old_last_us: Ints,
    old_details: Floats32,
    old_history: Floats32,
    item: Ints,
    time_us: Ints,
    strength: Floats,
    liking: Floats,
    vectors: Floats32,
) -> tuple[NDArray[np.int32], Ints, Floats32, Floats32]:
    count, kept = len(old_items), len(old_last_us)
    items = np.empty(count + len(item), np.int32)
    _copy(old_items, items)
    # Row r of the details belongs to items[base + r].
    base = count - kept
    last_us = np.empty(kept + len(item), np.int64)
    details = np.empty((kept + len(item), _DETAILS), np.float32)
    cells, history = details.reshape(-1), np.empty(len(old_history), np.float32)
    _copy(old_last_us, last_us)
    _copy(old_details.reshape(-1), cells)
    _copy(old_history, history)
    for e in range(len(item)):
        visit = 1.0
        if count:
            visit = details[count - 1 - base, VISIT] + (time_us[e] > last_us[count - 1 - base])
        total, habit, first_visit = 0.0, 0.0, visit
        at = _position(items, count, item[e])
        if at < 0:
            count += 1
        else:
            if at >= max(base, count - REMEMBERED):
                total, first_visit = details[at - base, COUNT], details[at - base, FIRST_VISIT]
                habit = details[at - base, HABIT] * HABIT_KEPT ** (
                    visit - details[at - base, VISIT]
                )
            row, end = max(at - base, count - REMEMBERED - base, 0), count - base
            _close_up(items, at, count, 1)
            _close_up(last_us, row, end, 1)
            _close_up(cells, row, end, _DETAILS)
        pull, r = strength[e] * liking[e], count - 1 - base
        items[count - 1], last_us[r] = item[e], time_us[e]
        details[r, STRENGTH], details[r, LIKING], details[r, VISIT] = strength[e], liking[e], visit
        details[r, COUNT], details[r, HABIT] = total + pull, habit + pull
        details[r, FIRST_VISIT] = first_visit
        if item[e] < len(vectors):
            fade = HISTORY_KEPT ** strength[e] if strength[e] < 1 else HISTORY_KEPT
            for d in range(vectors.shape[1]):
                history[d] = fade * history[d] + pull * vectors[item[e], d]
            history[-1] = fade * history[-1] + strength[e]
    first, last = max(count - REMEMBERED, 0) - base, count - base
    return items[:count], last_us[first:last], details[first:last], history


@inlined
def _position(items: NDArray[np.int32], count: int, item: int) -> int:
    """Where the item is among the first `count`, or -1. Without an early exit, it vectorises."""
    found = np.int32(0)
    for k in range(np.uint32(count)):
        found = np.int32(found | (np.int32(k + 1) if items[k] == np.int32(item) else np.int32(0)))
    return int(found) - 1


@inlined
def _close_up(cells: Array, row: int, end: int, width: int) -> None:
    """Move the rows between `row` and `end` up by one, over it."""
    for k in range(np.uint64(row * width), np.uint64((end - 1) * width)):
        cells[k] = cells[k + np.uint64(width)]


@inlined
def _copy(source: Array, target: Array) -> None:
    """Assigning to a slice would take seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]
