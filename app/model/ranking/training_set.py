"""Replays the log's tail, to find what each visit chose and what it passed over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Mask
from app.model.features.context import Context
from app.model.history import UserHistory
from app.model.items.state import ItemState
from app.model.items.trends import POPULARITY, count_trends
from app.model.log import Log
from app.model.ranking.ranker import Ranker

MAX_VISITS = 4000
USER_CAP, USER_SHARE = 100, 0.05
"""One user counts for at most so many visits, or that share of the others' if it is more."""
MIN_UNKNOWN_SHARE = 0.1
"""Where newcomers are rarer than this, other visits are fitted as if they were newcomers'. The
list for nobody would otherwise get weights that lean on the personal features."""


class Tail(NamedTuple):
    """A log whose newest events are held out, and what a rating model without them says."""

    log: Log
    is_held_out: Mask
    rating_terms: Array
    """(items, factors + 1)"""
    tastes: Floats32
    """(events, factors) The user's filtered taste before each event's visit."""


class Visit(NamedTuple):
    context: Context
    """As it stood just before the visit. It holds only until the next visit is asked for."""
    liked: Ints
    importance: float

    def unrankable(self) -> Ints:
        """Items with no event yet, and the user's own that are too old to have repeat features."""
        context, (items, entries, _) = self.context, self.context.history
        unseen = np.flatnonzero(context.items.trends.sums[POPULARITY, : context.size] == 0)
        return np.concatenate([unseen, items[: len(items) - len(entries)]])


class Replay:
    """A sample of the tail's visits, in order of time. The ranker must not have seen the tail."""

    def __init__(self, ranker: Ranker, tail: Tail, random: np.random.Generator) -> None:
        self._ranker, self._tail, log = ranker, tail, tail.log
        held = np.flatnonzero(tail.is_held_out)
        self._order = order = held[np.argsort(log.events.time_us[held], kind="stable")]
        self._events, self._user = log.events.take(order), log.users()[order]
        self._liked = ranker.scales.liked(self._events)
        self._begins, self._ends, self._importance = _pick_visits(
            self._user, self._events.time_us, self._liked, random
        )
        is_newcomer = order[self._begins] == log.starts[self._user[self._begins]]
        lacking = MIN_UNKNOWN_SHARE - np.count_nonzero(is_newcomer) / max(len(self), 1)
        self._as_unknown = random.random(len(self)) < lacking

    def __len__(self) -> int:
        return len(self._begins)

    def __iter__(self) -> Iterator[Visit]:
        ranker, (log, is_held_out, rating_terms, tastes) = self._ranker, self._tail
        trends = count_trends(ranker.scales, log.events.take(~is_held_out), len(rating_terms))
        items = ItemState(ranker.scales, ranker.items, trends, rating_terms)
        known: dict[int, tuple[UserHistory, int]] = {}
        nobody, counted = ranker.empty_history(), 0
        for n, (begin, end) in enumerate(zip(self._begins, self._ends, strict=True)):
            items.add(self._events.take(slice(counted, begin)), np.ones(begin - counted))
            first, user, counted = self._order[begin], self._user[begin], begin
            history, taste = nobody, np.zeros_like(tastes[first])
            if not self._as_unknown[n]:
                history, done = known.get(user) or (nobody, log.starts[user])
                history = ranker.history_after(history, log.events.take(slice(done, first)))
                known[user], taste = (history, first), tastes[first]
            context = Context(items, history, taste, int(log.events.time_us[first]), repeat=True)
            liked = self._events.item[begin:end][self._liked[begin:end]]
            yield Visit(context, liked, self._importance[n])


def _pick_visits(
    user: Ints, time_us: Ints, liked: Mask, random: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Where about `MAX_VISITS` visits that liked something begin and end, and their importance."""
    begins = np.flatnonzero(np.append(True, (np.diff(time_us) != 0) | (np.diff(user) != 0)))
    ends = np.append(begins[1:], len(user))
    useful = np.logical_or.reduceat(liked, begins)
    begins, ends = begins[useful], ends[useful]
    who = user[begins]
    visits = np.bincount(who, minlength=1)
    importance = np.minimum(1, max(USER_CAP, USER_SHARE * (len(who) - visits.max())) / visits[who])
    if len(who) <= MAX_VISITS:
        return begins, ends, importance
    chance = np.minimum(importance * MAX_VISITS / importance.sum(), 1)
    keep = random.random(len(chance)) < chance
    importance = (importance / chance)[keep]
    return begins[keep], ends[keep], importance / max(importance.max(), 1)
