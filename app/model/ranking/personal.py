"""The signals that come from one user's interest."""

import math
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.ranking.interest import (
    COUNT,
    FIRST_VISIT,
    HABIT,
    HABIT_KEPT,
    LIKING,
    STRENGTH,
    VISIT,
    Interest,
)
from app.model.ranking.neighbours import Ints32, Neighbours
from app.model.ranking.peers import peer_tables
from app.model.ranking.ranker import Ranker
from app.model.ranking.signals import AGE, MEDIUM, OWN_COUNT, POPULARITY
from app.model.ranking.trends import LiveTrends

RECENT = 48
"""How many of the user's latest items the two averages read."""
KEPT = np.array([0.45, 0.93])
"""What is left of an item's weight in the latest and the recent average after each event."""
NEAR_GAIN = np.array([300.0, 100.0], np.float32)
"""Closeness counts in proportion up to about the inverse of this, and by its log beyond."""
NOVICE = 20.0
"""The number of items at which a user is half novice and half regular."""


class Personal(NamedTuple):
    situation: Floats
    """(situations,) Shares that add up to 1."""
    profiles: Floats32
    """(3, dimensions) The latest, recent and whole-history averages of the user's item vectors."""
    peers: Floats32
    """See `peer_tables`."""
    items: Ints32
    """The items with signals of their own, once each: the user's first, then neighbours."""
    near: Floats32
    """(items, 2)"""
    usual_near: Floats32
    """(2,) The mean over the items that the fit knew, which stands in for those that it did not."""
    own: Floats32
    """(the user's items, OWN_COUNT) No rows unless repeats are wanted."""


def describe(
    ranker: Ranker, trends: LiveTrends, interest: Interest, at_us: int, repeat: bool
) -> Personal:
    vectors, neighbours, stickiness, _ = ranker.affinity
    attention = _attention(interest.last_us, interest.details, KEPT, RECENT)
    own_count = len(interest.last_us) if repeat else 0
    latest = interest.items[: -max(len(attention), own_count) - 1 : -1].astype(np.int64)
    trend = trends.signals(latest)
    items, near = _near(latest, own_count, attention, neighbours, NEAR_GAIN)
    np.log(near, out=near)
    since = at_us, ranker.scales.usual_gap_us
    return Personal(
        situation(ranker, interest, at_us),
        _profiles(latest, attention, interest.history, vectors),
        peer_tables(trend, attention),
        items,
        near,
        _means(near, max(len(vectors), 1)),
        _own(
            own_count, interest.last_us, interest.details, *since, trend, near, latest, stickiness
        ),
    )


def situation(ranker: Ranker, interest: Interest, at_us: int) -> Floats:
    """How far the user is each of `SITUATIONS`. Time away changes the weights, never the state."""
    count = len(interest.items)
    if count == 0:
        return np.array([1.0, 0, 0, 0, 0])
    novice = NOVICE / (NOVICE + count - 1)
    idle_us = max(at_us - int(interest.last_us[-1]), 0)
    active = 1 / (1 + math.sqrt(idle_us / ranker.scales.usual_gap_us))
    regular, away = 1 - novice, 1 - active
    return np.array([0, novice * active, novice * away, regular * active, regular * away])


@kernel
def _attention(last_us: Ints, details: Floats32, kept: Floats, recent: int) -> Floats32:
    """(recent, 2) The weight of each of the latest items in the two averages, latest first."""
    count, newest = min(recent, len(last_us)), len(last_us) - 1
    attention = np.empty((count, 2), np.float32)
    for c in range(2):
        left, total, start = 1.0, 0.0, 0
        while start < count:
            # Simultaneous events share their places equally.
            end, places = start, 0.0
            while end < count and last_us[newest - end] == last_us[newest - start]:
                places += min(details[newest - end, STRENGTH], 1.0)
                end += 1
            after = left * (kept[c] if places == 1 else kept[c] ** places)
            each = (left - after) / ((1 - kept[c]) * places)
            for k in range(start, end):
                attention[k, c] = each * details[newest - k, STRENGTH] * details[newest - k, LIKING]
                total += each * details[newest - k, STRENGTH]
            left, start = after, end
        for k in range(count):
            attention[k, c] /= total + 1
    return attention


@kernel
def _profiles(latest: Ints, attention: Floats32, history: Floats32, vectors: Floats32) -> Floats32:
    profiles = np.zeros((3, vectors.shape[1]), np.float32)
    for k in range(len(attention)):
        item = latest[k]
        if item < len(vectors):
            for c in range(2):
                for d in range(vectors.shape[1]):
                    profiles[c, d] += attention[k, c] * vectors[item, d]
    for d in range(vectors.shape[1]):
        profiles[2, d] = history[d] / (history[-1] + 1)
    return profiles


@kernel
def _near(
    latest: Ints, own_count: int, attention: Floats32, neighbours: Neighbours, gain: Floats32
) -> tuple[Ints32, Floats32]:
    """The user's items and their neighbours, with what the near signals are logarithms of."""
    starts, others, closeness = neighbours
    known, room = len(starts) - 1, own_count + 1
    recent = latest[: len(attention)]
    for item in recent:
        room += starts[item + 1] - starts[item] if item < known else 0
    items, near = np.empty(room, np.int32), np.empty((room, 2), np.float32)
    # The last row stands for items newer than the fit.
    sums, is_new = np.zeros((known + 1, 2), np.float32), np.empty(known + 1, np.uint8)
    is_new[:] = 1
    for k in range(own_count):
        items[k], is_new[min(latest[k], known)] = latest[k], 0
    count = np.uint64(own_count)
    for k, item in enumerate(recent):
        if item < known:
            after, around = gain[0] * attention[k, 0], gain[1] * attention[k, 1]
            # Unsigned indices spare the checks for negative ones, and nothing here branches.
            for n in range(np.uint64(starts[item]), np.uint64(starts[item + 1])):
                j = np.uint32(others[n])
                first, second = (
                    sums[j, 0] + after * closeness[n, 0],
                    sums[j, 1] + around * closeness[n, 1],
                )
                sums[j, 0], sums[j, 1], items[count] = first, second, j
                count += is_new[j]
                is_new[j] = 0
    for k in range(count):
        j = np.uint32(min(items[k], known))
        near[k, 0], near[k, 1] = np.float32(1) + sums[j, 0], np.float32(1) + sums[j, 1]
    return items[:count], near[:count]


@kernel
def _means(near: Floats32, over: int) -> Floats32:
    first = second = np.float32(0)
    for k in range(len(near)):
        first, second = first + near[k, 0], second + near[k, 1]
    means = np.empty(2, np.float32)
    means[0], means[1] = first / over, second / over
    return means


@kernel
def _own(
    count: int,
    last_us: Ints,
    details: Floats32,
    at_us: int,
    usual_gap_us: float,
    trend: Floats32,
    near: Floats32,
    latest: Ints,
    stickiness: Floats32,
) -> Floats32:
    """The repeat signals of the user's items, latest first."""
    own = np.empty((count, OWN_COUNT), np.float32)
    visits = details[-1, VISIT] if count else 1.0
    log_visits, visit, faded, missed = math.log(visits), visits, 1.0, 0.0
    for k in range(count):
        r = len(last_us) - 1 - k
        if details[r, VISIT] != visit:
            visit, faded = details[r, VISIT], HABIT_KEPT ** (visits - details[r, VISIT])
            missed = math.log(1 + visits - visit)
        wait = max(float(at_us) - last_us[r], 0.0) / usual_gap_us
        own[k, 0] = 1
        own[k, 1] = math.log(details[r, COUNT] + np.float32(0.1))
        own[k, 2] = log_visits
        own[k, 3] = math.sqrt(details[r, HABIT] * faded)
        own[k, 4] = 1 / (1 + 4 * wait)
        own[k, 5] = trend[MEDIUM, k]
        own[k, 6] = trend[POPULARITY, k]
        own[k, 7] = near[k, 1]
        own[k, 8] = stickiness[latest[k]] if latest[k] < len(stickiness) else 0.0
        own[k, 9] = missed
        own[k, 10] = trend[AGE, k]
        own[k, 11] = own[k, 1] * (trend[MEDIUM, k] - trend[POPULARITY, k])
        own[k, 12] = math.log(1 + visits - details[r, FIRST_VISIT])
    return own
