"""A summary of one user's events, item by item: a pure function of the events and the model."""

import struct
from collections.abc import Sequence
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Ints32, Mask
from app.model.compiled import inlined, kernel
from app.model.log import Events, Log
from app.model.ratings.filter import NEVER_US
from app.model.scales import Scales
from app.model.votes import PARTNER, PARTNERS, SITTING_US, Votes

REMEMBERED = 512
"""How many of a user's latest items keep their entries."""
PROFILE_DECAY = 0.995
"""The share of `UserHistory.profile` that outlasts an event."""
HABIT_DECAY = 0.8
"""The share of an item's habit that outlasts a visit."""
_OWN_TYPES = 16
"""The bits of an entry's `types`. A user's further types share the last."""

ENTRY = np.dtype(
    [
        # Of the user's latest event with the item. The strength includes its type's evidence.
        ("last_us", "<i8"),
        ("strength", "<f4"),
        ("liking", "<f4"),
        # The sum of the weights of all their events with it: plain, and decayed by visit.
        ("count", "<f4"),
        ("habit", "<f4"),
        # The user's visits are numbered from 1.
        ("last_visit", "<i4"),
        ("first_visit", "<i4"),
        # Their latest rating: NaN for none, and minus infinity after a type that is a dislike.
        ("rating", "<f4"),
        # A bit for each of `UserHistory.types` that they have had with it.
        ("types", "<u2"),
        # The latest event's type: its place in `UserHistory.types`, and in `EventTypes`.
        ("own_type", "u1"),
        ("slot", "u1"),
    ]
)
_STORED_TYPES: list[np.dtype] = [np.dtype("<i8"), ENTRY, np.dtype("<f4"), np.dtype("<i4")]
_SIZES = struct.Struct("<iiii")
_HEADER_BYTES, _ENTRY_BYTES = _SIZES.size, ENTRY.itemsize


class UserHistory(NamedTuple):
    items: Ints32
    """Every item that the user has an event for, once, the latest last."""
    entries: Array
    """An `ENTRY` for each of the last `REMEMBERED` items."""
    profile: Floats32
    """(dimensions + 1,) A slowly decaying sum of item embeddings, then the sum of its weights."""
    types: Ints
    """The codes of the user's types of event, in the order of their first use."""
    interest: bytes = b""
    """The interest filter's state."""

    @classmethod
    def empty(cls, dimensions: int) -> Self:
        profile = np.zeros(dimensions + 1, np.float32)
        return cls(np.zeros(0, np.int32), np.zeros(0, ENTRY), profile, np.zeros(0, np.int64))

    def to_bytes(self) -> bytes:
        # numba runs only on little-endian machines, so memory is already in the stored order.
        parts = (self.types, self.entries, self.profile, self.items)
        sizes = _SIZES.pack(*map(len, parts))
        return b"".join([sizes, *(part.tobytes() for part in parts), self.interest])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        buffer = bytearray(data)  # read-only arrays would compile every kernel a second time
        parts, start = [], _SIZES.size
        for kind, count in zip(_STORED_TYPES, _SIZES.unpack_from(data), strict=True):
            parts.append(np.frombuffer(buffer, kind, count, start))
            start += parts[-1].nbytes
        types, entries, profile, items = parts
        return cls(items, entries, profile, types, data[start:])

    def after(
        self, events: Events, scales: Scales, embeddings: Floats32, *, voting: int = 0
    ) -> tuple["UserHistory", Votes]:
        """With more of the user's events, none earlier than those already in it; and the votes
        of the last `voting` of them."""
        votes = _blank_votes(voting, PARTNERS)
        parts = _append(*self[:4], _columns(events, scales), embeddings, votes)
        return UserHistory(*parts, self.interest), votes


def append_each(
    stored: Sequence[bytes | None], log: Log, scales: Scales, embeddings: Floats32
) -> list[tuple[bytes, bytes]]:
    """`UserHistory.after` for each user of the log, from bytes to bytes, in one compiled call.

    None stands for the empty history. Each result is the bytes up to `interest`, and that.
    """
    empty = _empty_bytes(embeddings.shape[1])
    before = [data or empty for data in stored]
    data, starts = _concatenated(before)
    room = len(data) + 8 * _OWN_TYPES * len(before) + (4 + _ENTRY_BYTES) * log.size
    out, no_votes = np.empty(room, np.uint8), np.zeros(len(starts), np.int64)
    columns, votes = _columns(log.events, scales), _blank_votes(0, 0)
    read, written = _append_each(
        data, starts, log.starts, columns, embeddings, votes, no_votes, out
    )
    return [
        (out[start:end].tobytes(), old[size:])
        for old, size, (start, end) in zip(
            before, read.tolist(), pairwise(written.tolist()), strict=True
        )
    ]


def count_votes(
    log: Log, scales: Scales, wanted: Mask | None = None, before: Sequence[bytes | None] = ()
) -> Votes:
    """The votes of the wanted events, each given its user's other events and the wanted before it.

    By default, those of all events, without their partners. `before` may hold each user's stored
    history of earlier events.
    """
    events, vote_starts = log.events, log.starts
    if wanted is not None and not wanted.all():
        events = events.take(np.lexsort((wanted, log.users())))
        vote_starts = np.append(0, np.cumsum(wanted))[log.starts]
    votes = _blank_votes(int(vote_starts[-1]), 0 if wanted is None else PARTNERS)
    empty = _empty_bytes(0)
    data, starts = _concatenated([each or empty for each in before] or [empty] * log.user_count)
    columns, nothing = _columns(events, scales), np.zeros((0, 0), np.float32)
    _append_each(data, starts, log.starts, columns, nothing, votes, vote_starts, data[:0])
    return votes


def latest_rating(stored: bytes, item: int) -> float | None:
    """The `rating` of the item's entry in a stored history, without decoding the rest of it.

    None if the user has not had the item, and infinity if its entry is forgotten.
    """
    types, entries, profile, count = _SIZES.unpack_from(stored)
    entries_end = _HEADER_BYTES + 8 * types + _ENTRY_BYTES * entries
    start, wanted = entries_end + 4 * profile, item.to_bytes(4, "little")
    at = stored.rfind(wanted, start, start + 4 * count)
    while at >= 0 and (at - start) % 4:  # the end of one number and the start of the next
        at = stored.rfind(wanted, start, at + 3)
    if at < 0:
        return None
    from_end = count - (at - start) // 4
    if from_end > entries:
        return np.inf
    entry = np.frombuffer(stored, ENTRY, 1, entries_end - _ENTRY_BYTES * from_end)
    return float(entry["rating"][0])


@cache
def _empty_bytes(dimensions: int) -> bytes:
    return UserHistory.empty(dimensions).to_bytes()


def _concatenated(parts: Sequence[bytes]) -> tuple[Array, Ints]:
    starts = np.fromiter(accumulate(map(len, parts), initial=0), np.int64, len(parts) + 1)
    return np.frombuffer(bytearray().join(parts), np.uint8), starts


class _Columns(NamedTuple):
    item: Ints
    time_us: Ints
    rating: Floats
    type: Ints
    slot: Ints
    value: Floats
    strength: Floats
    liking: Floats


def _columns(events: Events, scales: Scales) -> _Columns:
    strength, liking, slot = scales.weigh(events)
    value, strength = scales.types.values[slot], strength * scales.types.evidence[slot]
    item, time_us, rating, _, code = events
    return _Columns(item, time_us, rating, code, slot, value, strength, liking)


def _blank_votes(count: int, partners: int) -> Votes:
    times_us = np.empty((2, count), np.int64)
    return Votes(times_us[0], times_us[1], np.zeros((count, partners), PARTNER))


@kernel
def _append_each(
    stored: Array,
    stored_starts: Ints,
    starts: Ints,
    events: _Columns,
    embeddings: Floats32,
    votes: Votes,
    vote_starts: Ints,
    out: Array,
) -> tuple[Ints, Ints]:
    """Compiled twin of `from_bytes`, `after` and `to_bytes`. With an empty `out`, it only votes.

    Returns how many of each user's bytes it read, and where each user's start in `out`.
    """
    read, written = np.zeros(len(starts) - 1, np.int64), np.zeros(len(starts), np.int64)
    for u in range(len(read)):
        own, voting = slice(starts[u], starts[u + 1]), slice(vote_starts[u], vote_starts[u + 1])
        if len(out) == 0 and voting.start == voting.stop:
            continue
        types, entries, profile, items, read[u] = _parts(stored[stored_starts[u] :])
        columns = _Columns(
            events.item[own],
            events.time_us[own],
            events.rating[own],
            events.type[own],
            events.slot[own],
            events.value[own],
            events.strength[own],
            events.liking[own],
        )
        theirs = Votes(
            votes.previous_us[voting], votes.previous_of_type_us[voting], votes.partners[voting]
        )
        items, entries, profile, types = _append(
            items, entries, profile, types, columns, embeddings, theirs
        )
        if len(out):
            sizes = out[written[u] : written[u] + _HEADER_BYTES].view(np.int32)
            sizes[0], sizes[1] = len(types), len(entries)
            sizes[2], sizes[3] = len(profile), len(items)
            to_types, to_entries, to_profile, to_items, size = _parts(out[written[u] :])
            _copy(types, to_types)
            _copy(entries, to_entries)
            _copy(profile, to_profile)
            _copy(items, to_items)
            written[u + 1] = written[u] + size
    return read, written


@kernel
def _parts(data: Array) -> tuple[Ints, Array, Floats32, Ints32, int]:
    """Views of the arrays of the stored history with which `data` starts, and where they end."""
    sizes = data[:_HEADER_BYTES].view(np.int32)
    entries = _HEADER_BYTES + 8 * sizes[0]
    profile = entries + _ENTRY_BYTES * sizes[1]
    items = profile + 4 * sizes[2]
    end = items + 4 * sizes[3]
    return (
        data[_HEADER_BYTES:entries].view(np.int64),
        data[entries:profile].view(ENTRY),
        data[profile:items].view(np.float32),
        data[items:end].view(np.int32),
        end,
    )


@kernel
def _append(
    old_items: Ints32,
    old_entries: Array,
    old_profile: Floats32,
    old_types: Ints,
    events: _Columns,
    embeddings: Floats32,
    votes: Votes,
) -> tuple[Ints32, Array, Floats32, Ints]:
    """Its readable twins are `plain_history` and `plain_votes` in the tests."""
    count, type_count, size = len(old_items), len(old_types), len(events.item)
    base = count - len(old_entries)  # entries[r] belongs to items[base + r]
    items, entries = np.empty(count + size, np.int32), np.empty(len(old_entries) + size, ENTRY)
    profile, types = old_profile.copy(), np.empty(_OWN_TYPES, np.int64)
    _copy(old_items, items)
    _copy(old_entries, entries)
    _copy(old_types, types)
    for e in range(size):
        item, time_us, strength = events.item[e], events.time_us[e], events.strength[e]
        own_type = 0
        while own_type < min(type_count, _OWN_TYPES - 1) and types[own_type] != events.type[e]:
            own_type += 1
        if own_type == type_count:
            types[own_type], type_count = events.type[e], type_count + 1
        visit = 1
        if count:
            latest = entries[count - 1 - base]
            visit = latest["last_visit"] + (time_us > latest["last_us"])

        total, habit, first_visit, rating, had_types = 0.0, 0.0, visit, np.nan, 0
        previous_us = NEVER_US
        at = _position(items, count, item)
        if at < 0:
            count += 1
        else:
            oldest = max(base, count - REMEMBERED)
            old = entries[max(at, oldest) - base]
            previous_us, had_types = old["last_us"], 1 << own_type  # a bound, if it is forgotten
            if at >= oldest:
                total, first_visit = old["count"], old["first_visit"]
                habit = old["habit"] * HABIT_DECAY ** float(visit - old["last_visit"])
                rating, had_types = old["rating"], old["types"]
            _remove(items, at, count)
            _remove(entries, max(at, oldest) - base, count - base)
        v = e - size + len(votes.previous_us)
        if v >= 0:
            votes.previous_us[v] = previous_us
            votes.previous_of_type_us[v] = previous_us if had_types >> own_type & 1 else NEVER_US
            _name_partners(items[base:], entries, count - 1 - base, time_us, own_type, votes, v)

        if events.value[e] < 0:
            rating = -np.inf
        elif not np.isnan(events.rating[e]) or (events.value[e] > 1 and rating == -np.inf):
            rating = events.rating[e]
        items[count - 1], weight = item, strength * events.liking[e]
        entry = entries[count - 1 - base]
        entry["last_us"], entry["rating"] = max(time_us, previous_us), rating
        entry["strength"], entry["liking"] = strength, events.liking[e]
        entry["count"], entry["habit"] = total + weight, habit + weight
        entry["last_visit"], entry["first_visit"] = visit, first_visit
        entry["types"], entry["own_type"] = had_types | 1 << own_type, own_type
        entry["slot"] = events.slot[e]
        if item < len(embeddings):
            decay = PROFILE_DECAY**strength if strength < 1 else PROFILE_DECAY
            for d in range(embeddings.shape[1]):
                profile[d] = decay * profile[d] + weight * embeddings[item, d]
            profile[-1] = decay * profile[-1] + strength
    kept = entries[max(count - REMEMBERED, 0) - base : count - base]
    return items[:count], kept, profile, types[:type_count]


@inlined
def _name_partners(
    items: Ints32, entries: Array, end: int, time_us: int, own_type: int, votes: Votes, row: int
) -> None:
    for k in range(min(votes.partners.shape[1], end)):
        entry, partner = entries[end - 1 - k], votes.partners[row, k]
        partner["item"] = items[end - 1 - k]
        partner["vote"] = round(100 * min(entry["strength"], 1.0) * entry["liking"])
        partner["same_sitting"] = abs(time_us - entry["last_us"]) <= SITTING_US
        partner["same_type"] = entry["own_type"] == own_type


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
