"""The signals that come from one user's interest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.ranking.interest import COUNT, HABIT, HABIT_KEPT, LIKING, STRENGTH, VISIT, Interest
from app.model.ranking.ranker import Ranker
from app.model.ranking.signals import NEAR_COUNT, OWN_COUNT, PROFILE_COUNT

RECENT = 48
KEPT = np.array([0.6, 0.95])
NEAR_GAIN = 100.0
NOVICE = 20.0


class Personal(NamedTuple):
    situation: Floats
    """(situations,) Shares that add up to 1."""
    profiles: Floats32
    """(PROFILE_COUNT, dimensions)"""
    items: NDArray[np.int32]
    """The items with signals of their own, once each: the user's first, then neighbours."""
    near: Floats32
    """(items, NEAR_COUNT)"""
    own: Floats32
    """(the user's items, OWN_COUNT)"""


def describe(ranker: Ranker, interest: Interest, at_us: int, repeat: bool) -> Personal:
    affinity, scales = ranker.affinity, ranker.scales
    attention = _attention(interest.last_us, interest.details, KEPT, RECENT)
    own = _own(interest.last_us, interest.details, at_us, scales.usual_gap_us, repeat)
    items, near = _near(interest.items, len(own), attention, *affinity[1:])
    near *= NEAR_GAIN
    np.log1p(near, out=near)
    profiles = _profiles(interest.items, attention, interest.history, affinity.vectors)
    return Personal(situation(ranker, interest, at_us), profiles, items, near, own)


def situation(ranker: Ranker, interest: Interest, at_us: int) -> Floats:
    count = len(interest.items)
    if count == 0:
        return np.array([1.0, 0, 0, 0, 0])
    novice = NOVICE / (NOVICE + count - 1)
    idle_us = max(at_us - int(interest.last_us[-1]), 0)
    active = 1 / (1 + (idle_us / ranker.scales.usual_gap_us) ** 0.5)
    regular, away = 1 - novice, 1 - active
    return np.array([0, novice * active, novice * away, regular * active, regular * away])


@kernel
def _attention(last_us: Ints, details: Floats32, kept: Floats, recent: int) -> Floats32:
    """(recent, 2) The weight of each of the latest items in the two averages, latest first."""
    count, newest = min(recent, len(last_us)), len(last_us) - 1
    attention = np.empty((count, len(kept)), np.float32)
    for c in range(len(kept)):
        left, total, start = 1.0, 0.0, 0
        while start < count:
            # Simultaneous events share their places equally.
            end, places = start, 0.0
            while end < count and last_us[newest - end] == last_us[newest - start]:
                places += min(details[newest - end, STRENGTH], 1.0)
                end += 1
            after = left * kept[c] ** places
            each = (left - after) / ((1 - kept[c]) * places)
            for k in range(start, end):
                attention[k, c] = each * details[newest - k, STRENGTH] * details[newest - k, LIKING]
                total += each * details[newest - k, STRENGTH]
            left, start = after, end
        for k in range(count):
            attention[k, c] /= total + 1
    return attention


@kernel
def _profiles(
    items: NDArray[np.int32], attention: Floats32, history: Floats32, vectors: Floats32
) -> Floats32:
    profiles = np.zeros((PROFILE_COUNT, vectors.shape[1]), np.float32)
    for k in range(len(attention)):
        item = items[len(items) - 1 - k]
        if item < len(vectors):
            for c in range(attention.shape[1]):
                for d in range(vectors.shape[1]):
                    profiles[c, d] += attention[k, c] * vectors[item, d]
    for d in range(vectors.shape[1]):
        profiles[-1, d] = history[d] / (history[-1] + 1)
    return profiles


@kernel
def _near(
    items: NDArray[np.int32],
    own_count: int,
    attention: Floats32,
    starts: Ints,
    neighbours: NDArray[np.int32],
    closeness: Floats32,
) -> tuple[NDArray[np.int32], Floats32]:
    room = own_count
    for k in range(len(attention)):
        item = items[len(items) - 1 - k]
        if item < len(starts) - 1:
            room += starts[item + 1] - starts[item]
    size = 16
    while size < 2 * room:
        size *= 2
    table = np.full(size, -1, np.int32)
    found, near = np.empty(room, np.int32), np.zeros((room, NEAR_COUNT), np.float32)
    count = 0
    for item in items[len(items) - own_count :]:
        slot = item & (size - 1)
        while table[slot] >= 0:
            slot = (slot + 1) & (size - 1)
        table[slot], found[count] = count, item
        count += 1
    for k in range(len(attention)):
        item = items[len(items) - 1 - k]
        if item < len(starts) - 1:
            for n in range(starts[item], starts[item + 1]):
                other = neighbours[n]
                slot = other & (size - 1)
                while table[slot] >= 0 and found[table[slot]] != other:
                    slot = (slot + 1) & (size - 1)
                if table[slot] < 0:
                    table[slot], found[count] = count, other
                    count += 1
                for c in range(NEAR_COUNT):
                    near[table[slot], c] += attention[k, c] * closeness[n]
    return found[:count], near[:count]


@kernel
def _own(
    last_us: Ints, details: Floats32, at_us: int, usual_gap_us: float, repeat: bool
) -> Floats32:
    own = np.empty((len(last_us) if repeat else 0, OWN_COUNT), np.float32)
    for r in range(len(own)):
        visits = details[-1, VISIT]
        missed = visits - details[r, VISIT]
        wait = max(float(at_us) - last_us[r], 0.0) / usual_gap_us
        own[r, 0] = 1
        own[r, 1] = np.log(details[r, COUNT] + 0.1)
        own[r, 2] = np.log(visits)
        own[r, 3] = np.sqrt(details[r, HABIT] * HABIT_KEPT**missed)
        own[r, 4] = np.log1p(min(wait, 1000.0))
        own[r, 5] = 1 / (1 + 4 * wait)
        own[r, 6] = missed == 0
    return own
