"""Decayed counts of the people who have had each item.

A person's further events with an item only make up what their earlier ones have lost by decay, so
one person never counts for more than one.

Trends do not decay by the wall clock, but as later events arrive, and a silence of any length
counts as at most one half-life. One event after a long pause is then just one more event.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, with_room
from app.model.compiled import kernel
from app.model.ratings.filter import NEVER_US
from app.model.scales import HALF_LIVES, Scales

NOW, SHORT, MEDIUM, LONG, POPULARITY, ESTABLISHED, SURGE, AGE = range(8)
"""The rows of `LiveTrends.describe`. Those up to `POPULARITY` are also the rows of the sums."""
PRIOR = 0.3
"""The count that every item is taken to have before its first event."""
SURGE_PRIOR = 4.0
"""The old count that every item is taken to have, so that one event is not a surge."""
_REFRESH_GROWTH = 1.1
_MAX_GROWTH = 1e100
_ROUNDING = 1e-9


class Trends(NamedTuple):
    sums: Floats
    """(HALF_LIVES + 1, items) Votes decayed by each half-life, then not decayed."""
    born: Floats
    """(items,) The clock at each item's first event; 0, the oldest, for an item without one."""
    clock: float
    """Shortest half-lives gone by since the first event."""
    newest_us: int

    @classmethod
    def empty(cls, item_count: int = 0, start_us: int = 0) -> "Trends":
        return cls(np.zeros((HALF_LIVES + 1, item_count)), np.zeros(item_count), 0.0, start_us)


class Counted(NamedTuple):
    """Events as trends read them."""

    item: Ints
    time_us: Ints
    previous_us: Ints
    """See `Votes`."""
    vote: Floats
    """A negative vote takes an event back."""

    def take(self, which: Array) -> "Counted":
        return Counted._make([column[which] for column in self])


def count_trends(scales: Scales, events: Counted, item_count: int) -> Trends:
    """The trends after these events, which may come in any order."""
    item_count = max(item_count, int(events.item.max(initial=-1)) + 1)
    start_us = int(events.time_us.min()) if len(events.item) else 0
    live = LiveTrends(scales, Trends.empty(item_count, start_us))
    live.add(events.take(np.argsort(events.time_us, kind="stable")))
    live.refresh()
    return Trends(live.sums, live.born, live.clock, live.newest_us)


class LiveTrends:
    """Trends that follow events. Instead of decaying every sum, new events count for more."""

    def __init__(self, scales: Scales, trends: Trends) -> None:
        self._half_lives_us = scales.half_lives_us
        self._growth = np.ones(HALF_LIVES + 1)
        self.sums, self.born = trends.sums.copy(), trends.born.copy()
        self.clock, self.newest_us = trends.clock, trends.newest_us
        self.refresh()

    def add(self, events: Counted) -> None:
        state = (self.sums, self.born, self._growth, self.clock, self.newest_us)
        self.clock, self.newest_us = _add(*state, self._half_lives_us, events)
        if self._growth[NOW] > _REFRESH_GROWTH:
            self.refresh()
        else:
            self.table[:, events.item] = self.describe(events.item)

    def counts(self, item_count: int) -> Floats:
        """(HALF_LIVES + 1, items) The sums as they stand now."""
        return self.sums[:, :item_count] / self._growth[:, None]

    def refresh(self) -> None:
        self.sums /= self._growth[:, None]
        self._growth[:] = 1
        self.table = self.describe(np.arange(len(self.born)))
        """`describe` for every item. A column may lag by a tenth of the quickest decay."""

    def grow(self, item_count: int) -> None:
        if item_count > (before := len(self.born)):
            self.sums = with_room(self.sums, item_count, axis=1)
            self.born = with_room(self.born, item_count)
            self.table = np.hstack([self.table, self.describe(np.arange(before, len(self.born)))])

    def describe(self, items: Ints) -> Floats32:
        """(8, items) The log of each sum; the log of the log of popularity; the short trend
        times its share of all the item's events; and the log of the item's age."""
        rows, recent_share = _gather(self.sums, self.born, self._growth, self.clock, items)
        np.log(rows, out=rows)  # vectorised, which numba's logarithm is not
        np.multiply(rows[SHORT], recent_share, out=rows[SURGE])
        np.log(1 + rows[POPULARITY], out=rows[ESTABLISHED])
        return rows


@kernel
def _add(
    sums: Floats,
    born: Floats,
    growth: Floats,
    clock: float,
    newest_us: int,
    half_lives_us: Floats,
    events: Counted,
) -> tuple[float, int]:
    """Its readable twin is `plain_trends` in the tests."""
    item, time_us, previous_us, weight = events
    for e in range(len(item)):
        if weight[e] > 0 and time_us[e] > newest_us:
            gap_us = time_us[e] - newest_us
            clock, newest_us = clock + min(gap_us / half_lives_us[NOW], 1.0), time_us[e]
            for h in range(HALF_LIVES):
                growth[h] *= 2.0 ** min(gap_us / half_lives_us[h], 1.0)
                if growth[h] > _MAX_GROWTH:
                    for i in range(sums.shape[1]):
                        sums[h, i] /= growth[h]
                    growth[h] = 1.0

        i, late_us = item[e], max(newest_us - time_us[e], 0)
        is_first = previous_us[e] == NEVER_US
        total = sums[POPULARITY, i] + weight[e] * is_first
        if total <= _ROUNDING * abs(weight[e]):
            total = born[i] = 0.0
        elif sums[POPULARITY, i] == 0:
            born[i] = max(clock - late_us / half_lives_us[NOW], 0.0)
        sums[POPULARITY, i] = total
        for h in range(HALF_LIVES):
            left = 0.5 ** (late_us / half_lives_us[h]) if late_us else 1.0
            if not is_first:
                left *= 1 - 0.5 ** (max(time_us[e] - previous_us[e], 0) / half_lives_us[h])
            # An event taken back across a silence had decayed less than its age says.
            sums[h, i] = min(max(sums[h, i] + weight[e] * left * growth[h], 0.0), total * growth[h])
    return clock, newest_us


@kernel
def _gather(
    sums: Floats, born: Floats, growth: Floats, clock: float, items: Ints
) -> tuple[Floats32, Floats32]:
    """What `describe` takes logarithms of, and the share of each item's count that is recent."""
    out = np.empty((AGE + 1, len(items)), np.float32)
    recent_share = np.empty(len(items), np.float32)
    known = min(sums.shape[1], len(born))
    for n in range(len(items)):
        i = items[n]
        for h in range(HALF_LIVES + 1):
            out[h, n] = 1 + (sums[h, i] / (growth[h] * PRIOR) if i < known else 0.0)
        out[ESTABLISHED, n] = out[SURGE, n] = 1
        out[AGE, n] = 1 + max(clock - (born[i] if i < known else 0.0), 0.0)
        recent_share[n] = (out[SHORT, n] - 1) / (out[POPULARITY, n] - 1 + SURGE_PRIOR / PRIOR)
    return out, recent_share
