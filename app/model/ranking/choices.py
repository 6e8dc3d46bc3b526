"""The tail of a log as choices: what each visit liked, beside a sample of what it passed over."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.compiled import kernel
from app.model.log import Log
from app.model.ranking.interest import Interest, absorb
from app.model.ranking.personal import describe
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.signals import (
    ITEM_RATING,
    NEAR,
    NEW_ITEM,
    PROFILE,
    SIGNALS,
    SITUATIONS,
    TASTE,
    TREND,
)
from app.model.ranking.trends import LiveTrends, count_trends

MAX_CHOICES = 8000
CANDIDATES = 128
MAX_CHOSEN = 16
USER_CAP = 100
PROPOSALS = 32


class Choices(NamedTuple):
    signals: Floats32
    """(choices, signals, candidates)"""
    log_count: Floats32
    """(choices, candidates) The log of how many items a candidate stands for."""
    chosen: Floats32
    """(choices, candidates) Shares that add up to 1."""
    situation: Floats
    importance: Floats


def collect_choices(
    ranker: Ranker,
    log: Log,
    in_tail: Mask,
    item_count: int,
    terms: RatingTerms,
    tastes: Floats32,
    random: np.random.Generator,
) -> Choices:
    events, user = log.events, log.users()
    liked = ranker.scales.liked(events)
    tail = np.flatnonzero(in_tail)
    tail = tail[np.argsort(events.time_us[tail], kind="stable")]
    opens = np.ones(len(tail), np.bool_)
    opens[1:] = (np.diff(events.time_us[tail]) != 0) | (np.diff(user[tail]) != 0)
    begins = np.flatnonzero(opens)
    ends = np.append(begins[1:], len(tail))
    useful = np.logical_or.reduceat(liked[tail], begins)
    begins, ends = begins[useful], ends[useful]
    who = user[tail[begins]]
    importance = np.minimum(1, USER_CAP / np.bincount(who)[who])
    if len(begins) > MAX_CHOICES:
        chance = np.minimum(importance * MAX_CHOICES / importance.sum(), 1)
        keep = random.random(len(chance)) < chance
        begins, ends, who, importance = (
            begins[keep],
            ends[keep],
            who[keep],
            (importance / chance)[keep],
        )
        importance /= max(importance.max(), 1)
    count = len(begins)
    signals = np.zeros((count, len(SIGNALS), CANDIDATES), np.float32)
    log_count = np.zeros((count, CANDIDATES), np.float32)
    chosen = np.zeros((count, CANDIDATES), np.float32)
    situation = np.zeros((count, len(SITUATIONS)))
    trends = LiveTrends(ranker.scales, count_trends(ranker, events.take(~in_tail), item_count))
    in_order = events.take(tail)
    unknown = ranker.affinity.unknown(item_count).astype(np.float32)
    factors = np.zeros((item_count, terms.factors.shape[1]), np.float32)
    factors[: len(terms.factors)] = terms.factors[:item_count]
    offsets = np.zeros(item_count, np.float32)
    offsets[: len(terms.offsets)] = terms.offsets[:item_count]
    slots = np.full(item_count, -1, np.int32)
    states: dict[int, tuple[Interest, int]] = {}
    counted = 0
    for c, (begin, end, u) in enumerate(
        zip(begins.tolist(), ends.tolist(), who.tolist(), strict=True)
    ):
        trends.add(in_order.take(slice(counted, begin)), np.ones(begin - counted))
        counted = begin
        if c % (count // PROPOSALS + 1) == 0:
            soon = np.bincount(
                in_order.item[begin : ends[min(c + count // PROPOSALS, count - 1)]],
                minlength=item_count,
            )
            exists = (trends.sums[-1] > 0) | (soon > 0)
            lately = trends.sums[1] / trends.growth[1] + soon
            proposal = (
                exists / exists.sum()
                + 2 * lately / lately.sum()
                + trends.sums[3] / max(trends.sums[3].sum(), 1e-9)
            )
            proposal /= proposal.sum()
            cumulative = np.cumsum(proposal)
        first = tail[begin]
        interest, done = states.get(u) or (Interest.empty(ranker), log.starts[u])
        interest = absorb(ranker, interest, events.take(slice(done, first)))
        states[u] = interest, first
        personal = describe(ranker, interest, int(events.time_us[first]), True)
        visit = slice(first, first + end - begin)
        hits = events.item[visit][liked[visit]]
        candidates = _draw(
            hits,
            interest.items,
            personal.items,
            personal.near,
            personal.own,
            proposal,
            cumulative,
            trends.first_us,
            slots,
            random.random(CANDIDATES),
            signals[c, NEAR.start :],
            log_count[c],
            chosen[c],
        )
        signals[c, TREND] = trends.signals(candidates)
        signals[c, NEW_ITEM] = unknown[candidates]
        signals[c, ITEM_RATING] = offsets[candidates]
        signals[c, TASTE] = factors[candidates] @ tastes[first]
        signals[c, PROFILE] = personal.profiles @ ranker.affinity.vectors[candidates].T
        situation[c] = personal.situation
    valid = chosen.any(axis=1)
    log_count[~valid] = 0
    return Choices(signals, log_count, chosen, situation, importance * valid)


@kernel
def _draw(
    hits: Ints,
    seen: NDArray[np.int32],
    items: NDArray[np.int32],
    near: Floats32,
    own: Floats32,
    proposal: Floats,
    cumulative: Floats,
    first_us: Ints,
    slots: NDArray[np.int32],
    uniform: Floats,
    signals: Floats32,
    log_count: Floats32,
    chosen: Floats32,
) -> Ints:
    size = len(uniform)
    for item in seen:
        slots[item] = -2
    mass = np.empty(len(items))
    total = 0.0
    for k in range(len(items)):
        slots[items[k]] = k
        mass[k] = near[k, 0] ** 2 + near[k, 1] ** 2 + (4.0 if k < len(own) else 0.0) + 1e-9
        total += mass[k]
    candidates = np.zeros(size, np.int64)
    found = 0
    for item in hits:
        if found < MAX_CHOSEN and first_us[item] < 2**62 and slots[item] != -2:
            candidates[found] = item
            found += 1
    local = min((size - found) // 2, len(items))
    wide = size - found - local
    k, below = 0, 0.0
    for n in range(local):
        point = (n + uniform[0]) / local * total
        while k < len(items) - 1 and below + mass[k] < point:
            below += mass[k]
            k += 1
        candidates[found + n] = items[k]
    for n in range(wide):
        point = (n + uniform[n + 1 - (wide == size)]) / wide * cumulative[-1]
        candidates[found + local + n] = min(np.searchsorted(cumulative, point), len(cumulative) - 1)
    for n in range(size):
        item = candidates[n]
        k = slots[item]
        expected = wide * proposal[item] + (local * mass[k] / total if k >= 0 else 0.0)
        if n < found:
            chosen[n] = 1 / found
            log_count[n] = 0.0
        else:
            log_count[n] = -np.log(expected)
            if k == -2 or first_us[item] >= 2**62:
                log_count[n] = -1e4
            for m in range(found):
                if candidates[m] == item:
                    log_count[n] = -1e4
        if k >= 0:
            for c in range(near.shape[1]):
                signals[c, n] = near[k, c]
            if k < len(own):
                for c in range(own.shape[1]):
                    signals[near.shape[1] + c, n] = own[k, c]
    for item in seen:
        slots[item] = -1
    for item in items:
        slots[item] = -1
    return candidates
