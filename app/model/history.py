"""A summary of one user's events, item by item: a pure function of the events and the model."""

import struct
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Ints32
from app.model.compiled import inlined, kernel
from app.model.log import Events
from app.model.scales import Scales

REMEMBERED = 512
"""How many of a user's latest items keep their entries."""
PROFILE_DECAY = 0.995
"""The share of `UserHistory.profile` that outlasts an event."""
HABIT_DECAY = 0.8
"""The share of an item's habit that outlasts a visit."""

ENTRY = np.dtype(
    [
        # Of the user's latest event with the item.
        ("last_us", "<i8"),
        ("strength", "<f4"),
        ("liking", "<f4"),
        # The sum of the weights of all their events with it: plain, and decayed by visit.
        ("count", "<f4"),
        ("habit", "<f4"),
        # The user's visits are numbered from 1.
        ("last_visit", "<i4"),
        ("first_visit", "<i4"),
    ]
)
_SIZES = struct.Struct("<ii")


class UserHistory(NamedTuple):
    items: Ints32
    """Every item that the user has an event for, once, the latest last."""
    entries: Array
    """An `ENTRY` for each of the last `REMEMBERED` items."""
    profile: Floats32
    """(dimensions + 1,) A slowly decaying sum of item embeddings, then the sum of its weights."""

    @classmethod
    def empty(cls, dimensions: int) -> Self:
        return cls(np.zeros(0, np.int32), np.zeros(0, ENTRY), np.zeros(dimensions + 1, np.float32))

    def to_bytes(self) -> bytes:
        # numba runs only on little-endian machines, so memory is already in the stored order.
        parts = [part.tobytes() for part in (self.entries, self.profile, self.items)]
        return _SIZES.pack(len(self.entries), len(self.profile)) + b"".join(parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        entry_count, profile_size = _SIZES.unpack_from(data)
        buffer = bytearray(data)  # read-only arrays would compile every kernel a second time
        entries = np.frombuffer(buffer, ENTRY, entry_count, _SIZES.size)
        rest = np.frombuffer(buffer, "<f4", -1, _SIZES.size + entries.nbytes)
        return cls(rest[profile_size:].view("<i4"), entries, rest[:profile_size])

    def after(self, events: Events, scales: Scales, embeddings: Floats32) -> "UserHistory":
        """With more of the user's events, none earlier than those already in it."""
        weights = scales.strength_and_liking(events)
        return UserHistory(*_append(*self, events.item, events.time_us, *weights, embeddings))


@kernel
def _append(
    old_items: Ints32,
    old_entries: Array,
    old_profile: Floats32,
    item: Ints,
    time_us: Ints,
    strength: Floats,
    liking: Floats,
    embeddings: Floats32,
) -> tuple[Ints32, Array, Floats32]:
    """Its readable twin is `plain_history` in the tests."""
    count = len(old_items)
    base = count - len(old_entries)  # entries[r] belongs to items[base + r]
    items = np.empty(count + len(item), np.int32)
    entries = np.empty(len(old_entries) + len(item), ENTRY)
    profile = old_profile.copy()
    _copy(old_items, items)
    _copy(old_entries, entries)
    for e in range(len(item)):
        visit = 1
        if count:
            latest = entries[count - 1 - base]
            visit = latest["last_visit"] + (time_us[e] > latest["last_us"])
        total, habit, first_visit = 0.0, 0.0, visit
        at = _position(items, count, item[e])
        if at < 0:
            count += 1
        else:
            oldest = max(base, count - REMEMBERED)
            if at >= oldest:
                old = entries[at - base]
                total, first_visit = old["count"], old["first_visit"]
                habit = old["habit"] * HABIT_DECAY ** float(visit - old["last_visit"])
            _remove(items, at, count)
            _remove(entries, max(at, oldest) - base, count - base)
        items[count - 1], weight = item[e], strength[e] * liking[e]
        entry = entries[count - 1 - base]
        entry["last_us"], entry["strength"], entry["liking"] = time_us[e], strength[e], liking[e]
        entry["count"], entry["habit"] = total + weight, habit + weight
        entry["last_visit"], entry["first_visit"] = visit, first_visit
        if item[e] < len(embeddings):
            decay = PROFILE_DECAY ** strength[e] if strength[e] < 1 else PROFILE_DECAY
            for d in range(embeddings.shape[1]):
                profile[d] = decay * profile[d] + weight * embeddings[item[e], d]
            profile[-1] = decay * profile[-1] + strength[e]
    return items[:count], entries[max(count - REMEMBERED, 0) - base : count - base], profile


@inlined
def _position(items: Ints32, count: int, item: int) -> int:
    """Where the item is among the first `count`, or -1. Without an early exit, it vectorises."""
    found = np.int32(0)
    for k in range(np.uint32(count)):
        found = np.int32(found | (np.int32(k + 1) if items[k] == np.int32(item) else np.int32(0)))
    return int(found) - 1


@inlined
def _remove(values: Array, at: int, end: int) -> None:
    for k in range(np.uint64(at), np.uint64(end - 1)):
        values[k] = values[k + np.uint64(1)]


@inlined
def _copy(source: Array, target: Array) -> None:
    """Assigning to a slice would take seconds to compile."""
    for k in range(len(source)):
        target[k] = source[k]
