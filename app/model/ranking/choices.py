"""The tail of a log as choices: what each visit liked, beside a sample of what it passed over."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Mask
from app.model.log import Log
from app.model.ranking.candidates import PLAIN, Proposal, draw
from app.model.ranking.interest import Interest, absorb
from app.model.ranking.logit import Choices
from app.model.ranking.peers import look_up
from app.model.ranking.personal import describe
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.signals import (
    ITEM_RATING,
    NEAR,
    NEW_ITEM,
    NEW_SURGE,
    PEER,
    PROFILE,
    SIGNALS,
    SITUATIONS,
    SMALL_BASKETS,
    SURGE,
    TASTE,
    TREND,
)
from app.model.ranking.trends import LiveTrends, count_trends

MAX_CHOICES = 4000
MIN_CANDIDATES, MAX_CANDIDATES = 160, 384
"""The fewer the visits, the more candidates each can afford."""
USER_CAP, USER_SHARE = 100, 0.05
"""One user counts for at most so many visits, or that share of the others' if it is more."""
MIN_UNKNOWN_SHARE = 0.1
"""Where newcomers are rarer than this, other visits are fitted as if they were newcomers'. The
list for nobody would otherwise get weights that lean on the personal signals."""
_PROPOSALS = 32


class Visits(NamedTuple):
    choices: Choices
    """With signals as they stood just before each visit. One that liked nothing which could have
    been offered has no importance."""
    event: Ints
    """(choices,) The first event of each visit, as an index into the log."""
    candidates: Ints
    """(choices, candidates)"""
    liked_counts: Ints
    """(choices,) How many items the visit liked; only the first few are among its candidates."""


def collect_choices(
    ranker: Ranker,
    log: Log,
    in_tail: Mask,
    *,
    item_count: int,
    terms: RatingTerms,
    tastes: Floats32,
    random: np.random.Generator,
) -> Visits:
    """Replay the tail, through a ranker whose affinity has not seen it."""
    events, user, liked = log.events, log.users(), ranker.scales.liked(log.events)
    tail = np.flatnonzero(in_tail)
    tail = tail[np.argsort(events.time_us[tail], kind="stable")]
    in_order = events.take(tail)
    pull = np.multiply(*ranker.scales.pulls(in_order))
    begins, ends, importance = _pick_visits(user[tail], in_order.time_us, liked[tail], random)
    count, choices = len(begins), _blank(importance)
    drawn = np.empty(choices.chosen.shape, np.int64)

    trends = LiveTrends(ranker.scales, count_trends(ranker, events.take(~in_tail), item_count))
    factors = _padded(terms.factors, item_count)
    own_mass = 0.01 + 200 * _repeat_share(log, item_count)
    slots, uniform = np.full(item_count, PLAIN, np.int32), random.random((count, 2))
    newcomers = np.count_nonzero(tail[begins] == log.starts[user[tail[begins]]]) / max(count, 1)
    anonymous = random.random(count) < MIN_UNKNOWN_SHARE - newcomers
    usual_near = np.empty((count, 2, 1), np.float32)
    states: dict[int, tuple[Interest, int]] = {}
    nobody, counted, stride = Interest.empty(ranker), 0, count // _PROPOSALS + 1
    for c, (begin, end) in enumerate(zip(begins.tolist(), ends.tolist(), strict=True)):
        since, counted = slice(counted, begin), begin
        trends.add(in_order.item[since], in_order.time_us[since], pull[since])
        if c % stride == 0:
            proposal = Proposal.of(trends, in_order.item[begin : ends[min(c + stride, count - 1)]])

        first, who = int(tail[begin]), int(user[tail[begin]])
        interest, taste = nobody, np.zeros_like(tastes[first])
        if not anonymous[c]:
            interest, done = states.get(who) or (nobody, log.starts[who])
            interest, taste = (
                absorb(ranker, interest, events.take(slice(done, first))),
                tastes[first],
            )
            states[who] = interest, first
        personal = describe(ranker, trends, interest, int(events.time_us[first]), True)

        visit, signals = slice(first, first + end - begin), choices.signals[c]
        drawn[c] = candidates = draw(
            events.item[visit][liked[visit]],
            interest.items,
            (personal.items, personal.near, personal.own),
            own_mass,
            proposal,
            trends.sums[-1],
            slots,
            uniform[c],
            (signals[NEAR.start :], choices.log_count[c], choices.chosen[c]),
        )
        signals[TREND] = trends.signals(candidates)
        signals[TASTE] = factors.take(candidates, 0) @ taste
        signals[PROFILE] = personal.profiles @ ranker.affinity.vectors.take(candidates, 0).T
        look_up(personal.peers, signals[TREND], signals[PEER])
        choices.situation[c] = personal.situation
        usual_near[c, :, 0] = personal.usual_near

    choices.signals[:, NEW_ITEM] = ranker.affinity.unknown(item_count)[drawn]
    choices.signals[:, NEW_SURGE] = choices.signals[:, NEW_ITEM] * choices.signals[:, SURGE]
    choices.signals[:, NEAR] += usual_near * choices.signals[:, NEW_ITEM, None]
    choices.signals[:, ITEM_RATING] = _padded(terms.offsets, item_count)[drawn]
    choices.signals[:, SMALL_BASKETS] = _padded(ranker.affinity.small_baskets, item_count)[drawn]
    choices.importance[~choices.chosen.any(axis=1)] = 0
    liked_before = np.append(0, np.cumsum(liked[tail]))
    return Visits(choices, tail[begins], drawn, liked_before[ends] - liked_before[begins])


def _pick_visits(
    user: Ints, time_us: Ints, liked: Mask, random: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Where about `MAX_CHOICES` of the visits that liked something begin and end, and their
    importance."""
    begins = np.flatnonzero(np.append(True, (np.diff(time_us) != 0) | (np.diff(user) != 0)))
    ends = np.append(begins[1:], len(user))
    useful = np.logical_or.reduceat(liked, begins)
    begins, ends = begins[useful], ends[useful]
    who = user[begins]
    visits = np.bincount(who, minlength=1)
    importance = np.minimum(1, max(USER_CAP, USER_SHARE * (len(who) - visits.max())) / visits[who])
    if len(who) <= MAX_CHOICES:
        return begins, ends, importance
    chance = np.minimum(importance * MAX_CHOICES / importance.sum(), 1)
    keep = random.random(len(chance)) < chance
    importance = (importance / chance)[keep]
    return begins[keep], ends[keep], importance / max(importance.max(), 1)


def _repeat_share(log: Log, item_count: int) -> float:
    """The share of events that repeat a pair of user and item, in a sample of the users."""
    sample = log.sample(100_000)
    pairs = np.sort(sample.users() * item_count + sample.events.item)
    return np.count_nonzero(np.diff(pairs) == 0) / sample.size


def _blank(importance: Floats) -> Choices:
    affordable = MAX_CHOICES * MIN_CANDIDATES // max(len(importance), 1)
    width = min(max(affordable, MIN_CANDIDATES), MAX_CANDIDATES)
    shape = (len(importance), width)
    return Choices(
        np.zeros((len(importance), len(SIGNALS), width), np.float32),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
        np.zeros((len(importance), len(SITUATIONS))),
        importance,
    )


def _padded(rows: Array, count: int) -> Floats32:
    padded = np.zeros((count, *rows.shape[1:]), np.float32)
    padded[: len(rows)] = rows[:count]
    return padded
