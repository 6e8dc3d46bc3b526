"""Replays the log's tail, to find what each visit chose and what it passed over."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Mask
from app.model.content.terms import ItemTerms
from app.model.features.context import Context
from app.model.history import UserHistory, count_votes
from app.model.items.state import AllTrends, ItemState
from app.model.log import Log
from app.model.ranking.ranker import Ranker
from app.model.ratings.filter import NEVER_US
from app.model.ratings.parameters import Scale
from app.model.scales import dislike_threshold

MAX_VISITS = 8000
"""Twice as many cost twice the time. Half as many lose 1% of nDCG on a sparse log."""
USER_CAP, USER_SHARE = 100, 0.05
"""One user counts for at most so many visits, or that share of the others' if it is more."""
MIN_UNKNOWN_SHARE = 0.1
"""Where newcomers are rarer than this, other visits are fitted as if they were newcomers'. The
list for nobody would otherwise get weights that lean on the personal features."""
BASKET_SHARE, _MAX_REVEALED = 0.4, 4
"""In a log of baskets, this share are also fitted from their first few items to the rest."""
UNTIMED_SHARE = 0.2
"""The share of each user's events that is held out where times do not tell them apart."""


class Catalogue(NamedTuple):
    content: ItemTerms
    born_us: Ints
    """(items,) From when each could be listed."""


class Tail(NamedTuple):
    """A log whose newest events are held out, and what a rating model without them says."""

    log: Log
    is_held_out: Mask
    catalogue: Catalogue
    rating_terms: Array
    """(items, factors + 1)"""
    tastes: Floats32
    """(events, factors) The user's filtered taste before each event's visit."""
    max_visits: int = MAX_VISITS
    """About how many visits the weights are fitted to."""

    @property
    def is_untimed(self) -> bool:
        """Whether most held-out events are no later than the others."""
        time_us = self.log.events.time_us
        return bool(np.median(time_us[self.is_held_out]) <= time_us[~self.is_held_out].max())


def hold_out(log: Log, cut_us: int) -> Mask:
    """The events from this time on. If a tenth of the log has that very time, as after the import
    of a file without times, only the last few of each user's events at it."""
    is_at_cut = log.events.time_us == cut_us
    if np.count_nonzero(is_at_cut) <= 0.1 * log.size:
        return log.events.time_us >= cut_us
    user = log.users()[is_at_cut]
    counts = np.bincount(user)
    from_end = np.cumsum(counts)[user] - np.arange(len(user))
    is_held_out = log.events.time_us > cut_us
    is_held_out[is_at_cut] = from_end <= np.round(UNTIMED_SHARE * counts[user])
    return is_held_out


def dislike_below(log: Log) -> float:
    ratings = log.rated().events.rating
    return dislike_threshold(Scale.measure(ratings)) if len(ratings) else 0.0


class Visit(NamedTuple):
    context: Context
    """As it stood just before the visit. It holds only until the next visit is asked for."""
    liked: Ints
    gains: Floats
    """See `Scales.gains`."""
    importance: float

    def unrankable(self) -> Ints:
        """Items that nobody could know of yet, and the user's own that have no repeat features."""
        items, history = self.context.items, self.context.history
        is_unknown, adopted = items.people(self.context.size) == 0, items.donors.items
        is_unknown[adopted[items.born_us[adopted] < self.context.at_us]] = False
        forgotten = history.items[: len(history.items) - len(history.entries)]
        return np.concatenate([np.flatnonzero(is_unknown), forgotten])


class Replay:
    """A sample of the tail's visits, in order of time. The ranker must not have seen the tail."""

    def __init__(self, ranker: Ranker, tail: Tail, random: np.random.Generator) -> None:
        self._ranker, self._tail, log = ranker, tail, tail.log
        self.learned_until_us = int(log.events.time_us[~tail.is_held_out].max(initial=NEVER_US))
        held = np.flatnonzero(tail.is_held_out)
        by_time = np.argsort(log.events.time_us[held], kind="stable")
        self._order = order = held[by_time]
        self._events, self._user = log.events.take(order), log.users()[order]
        self._votes = count_votes(log, ranker.scales, tail.is_held_out).take(by_time)
        self._gains = ranker.scales.gains(self._events)
        self._begins, self._ends, self._importance = _pick_visits(
            self._user, self._events.time_us, self._gains, tail.max_visits, random
        )
        count = len(self._begins)
        is_newcomer = order[self._begins] == log.starts[self._user[self._begins]]
        lacking = MIN_UNKNOWN_SHARE - np.count_nonzero(is_newcomer) / max(count, 1)
        self._as_unknown = random.random(count) < lacking
        is_completed = random.random(count) < BASKET_SHARE * ranker.scales.basket_share
        revealed = random.integers(1, _MAX_REVEALED + 1, count)
        self._revealed = is_completed * np.minimum(revealed, (self._ends - self._begins) // 2)
        self._is_anonymous = random.random(count) < 0.5

    def __len__(self) -> int:
        return len(self._begins) + int(np.count_nonzero(self._revealed))

    def __iter__(self) -> Iterator[Visit]:
        ranker, log, tastes = self._ranker, self._tail.log, self._tail.tastes
        items, nobody, counted = self._items_at_cut(), ranker.empty_history(), 0
        known: dict[int, tuple[UserHistory, int]] = {}
        for n, (begin, end) in enumerate(zip(self._begins, self._ends, strict=True)):
            since = slice(counted, begin)
            items.add(self._events.take(since), np.ones(begin - counted), self._votes.take(since))
            first, user, counted = self._order[begin], self._user[begin], begin
            history, taste = nobody, np.zeros_like(tastes[first])
            if not self._as_unknown[n]:
                history, done = known.get(user) or (nobody, log.starts[user])
                history, _ = ranker.history_after(history, log.events.take(slice(done, first)))
                known[user], taste = (history, first), tastes[first]
            at_us = int(log.events.time_us[first])
            yield self._visit(Context(items, history, taste, at_us, repeat=True), begin, end, n)
            if (middle := begin + self._revealed[n]) > begin:
                if self._is_anonymous[n]:
                    history, taste = nobody, np.zeros_like(taste)
                history, _ = ranker.history_after(history, self._events.take(slice(begin, middle)))
                yield self._visit(
                    Context(items, history, taste, at_us, repeat=True), middle, end, n
                )

    def contexts(self, users: Ints, times_us: Ints) -> Iterator[Context]:
        """At rising times within the tail, each of which an event of that user's follows."""
        ranker, log, items, counted = self._ranker, self._tail.log, self._items_at_cut(), 0
        known: dict[int, tuple[UserHistory, int]] = {}
        for user, at_us in zip(users.tolist(), times_us.tolist(), strict=True):
            begin = int(np.searchsorted(self._events.time_us, at_us))
            since = slice(counted, begin)
            items.add(self._events.take(since), np.ones(begin - counted), self._votes.take(since))
            first = log.starts[user] + np.searchsorted(log.history(user).time_us, at_us)
            history, done = known.get(user) or (ranker.empty_history(), log.starts[user])
            history, _ = ranker.history_after(history, log.events.take(slice(done, first)))
            known[user], counted = (history, first), begin
            yield Context(items, history, self._tail.tastes[first], at_us, repeat=True)

    def _items_at_cut(self) -> ItemState:
        ranker, (log, is_held_out, catalogue, rating_terms, *_) = self._ranker, self._tail
        trends = AllTrends.of(log.where(~is_held_out), ranker.scales, len(rating_terms))
        items = ItemState(ranker.scales, ranker.items, trends, rating_terms)
        items.born_us[: len(catalogue.born_us)] = catalogue.born_us
        items.dislike_below = dislike_below(log)
        return items

    def _visit(self, context: Context, begin: int, end: int, number: int) -> Visit:
        liked = begin + np.flatnonzero(self._gains[begin:end])
        return Visit(
            context, self._events.item[liked], self._gains[liked], self._importance[number]
        )


def _pick_visits(
    user: Ints, time_us: Ints, gains: Floats, most: int, random: np.random.Generator
) -> tuple[Ints, Ints, Floats]:
    """Where about `most` visits that liked something begin and end, and their importance."""
    begins = np.flatnonzero(np.append(True, (np.diff(time_us) != 0) | (np.diff(user) != 0)))
    ends, gain = np.append(begins[1:], len(user)), np.maximum.reduceat(gains, begins)
    begins, ends, gain = begins[gain > 0], ends[gain > 0], gain[gain > 0]
    who = user[begins]
    visits = np.bincount(who, minlength=1)
    cap = max(USER_CAP, USER_SHARE * (len(who) - visits.max()))
    importance = gain * np.minimum(1, cap / visits[who])
    if len(who) <= most:
        return begins, ends, importance
    chance = np.minimum(importance * most / importance.sum(), 1)
    keep = random.random(len(chance)) < chance
    importance = (importance / chance)[keep]
    return begins[keep], ends[keep], importance / max(importance.max(), 1)
