"""How much each item has been taken up lately.

Trends do not fade by the wall clock, but as later events arrive, and a silence of any length
counts as at most one half-life. One event after a long pause is then just one more event.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.log import Events
from app.model.ranking.ranker import Ranker
from app.model.ranking.scales import FADING_TRENDS, Scales
from app.model.ranking.signals import AGE, ESTABLISHED, POPULARITY, SHORT, SURGE, TREND_COUNT

PRIOR = 0.3
"""The pull that every item is taken to have before its first event."""
SURGE_DOUBT = 4.0
"""The old pull that every item is taken to have, so that one event is not a surge."""
_STALE_GROWTH = 1.1
_MAX_GROWTH = 1e100
_ROUNDING = 1e-9


class Trends(NamedTuple):
    sums: Floats
    """(FADING_TRENDS + 1, items) Pulls faded by each half-life, then not faded at all."""
    born: Floats
    """(items,) The clock at each item's first event; 0, the oldest, for an item without one."""
    clock: float
    """Shortest half-lives gone by since the first event."""
    newest_us: int


def count_trends(ranker: Ranker, events: Events, item_count: int) -> Trends:
    """The trends after these events, which may come in any order."""
    item_count = max(item_count, int(events.item.max(initial=-1)) + 1)
    start_us = int(events.time_us.min()) if events.size else 0
    nothing = Trends(np.zeros((FADING_TRENDS + 1, item_count)), np.zeros(item_count), 0.0, start_us)
    live = LiveTrends(ranker.scales, nothing)
    in_order = events.take(np.argsort(events.time_us))
    live.add(in_order.item, in_order.time_us, np.multiply(*ranker.scales.pulls(in_order)))
    live.settle()
    return Trends(live.sums, live.born, live.clock, live.newest_us)


class LiveTrends:
    """Trends that follow events. Instead of fading every sum, new pulls count for more."""

    def __init__(self, scales: Scales, trends: Trends) -> None:
        self._half_lives_us = scales.half_lives_us
        self._growth = np.ones(FADING_TRENDS + 1)
        self.sums, self.born = trends.sums.copy(), trends.born.copy()
        self.clock, self.newest_us = trends.clock, trends.newest_us

    @property
    def is_stale(self) -> bool:
        """Whether signals read at the last `settle` have since faded noticeably."""
        return bool(self._growth[0] > _STALE_GROWTH)

    def add(self, item: Ints, time_us: Ints, pull: Floats) -> None:
        """A negative pull takes an event back."""
        state = (self.sums, self.born, self._growth, self.clock, self.newest_us)
        self.clock, self.newest_us = _add(*state, self._half_lives_us, item, time_us, pull)

    def settle(self) -> None:
        self.sums /= self._growth[:, None]
        self._growth[:] = 1

    def reserve(self, capacity: int) -> None:
        extra = capacity - len(self.born)
        self.sums = np.pad(self.sums, ((0, 0), (0, extra)))
        self.born = np.pad(self.born, (0, extra))

    def signals(self, items: Ints) -> Floats32:
        """(TREND_COUNT, items)"""
        signals, fresh_share = _gather(self.sums, self.born, self._growth, self.clock, items)
        np.log(signals, out=signals)  # vectorised, which numba's logarithm is not
        np.multiply(signals[SHORT], fresh_share, out=signals[SURGE])
        np.log(1 + signals[POPULARITY], out=signals[ESTABLISHED])
        return signals


@kernel
def _add(
    sums: Floats,
    born: Floats,
    growth: Floats,
    clock: float,
    newest_us: int,
    half_lives_us: Floats,
    item: Ints,
    time_us: Ints,
    pull: Floats,
) -> tuple[float, int]:
    for e in range(len(item)):
        if pull[e] > 0 and time_us[e] > newest_us:
            gap_us = time_us[e] - newest_us
            clock, newest_us = clock + min(gap_us / half_lives_us[0], 1.0), time_us[e]
            for h in range(FADING_TRENDS):
                growth[h] *= 2.0 ** min(gap_us / half_lives_us[h], 1.0)
                if growth[h] > _MAX_GROWTH:
                    for i in range(sums.shape[1]):
                        sums[h, i] /= growth[h]
                    growth[h] = 1.0

        i, late_us = item[e], max(newest_us - time_us[e], 0)
        total = sums[POPULARITY, i] + pull[e]
        if total <= _ROUNDING * abs(pull[e]):
            total = born[i] = 0.0
        elif sums[POPULARITY, i] == 0:
            born[i] = max(clock - late_us / half_lives_us[0], 0.0)
        sums[POPULARITY, i] = total
        for h in range(FADING_TRENDS):
            faded = 0.5 ** (late_us / half_lives_us[h]) if late_us else 1.0
            # An event taken back across a silence had faded less than its age says.
            sums[h, i] = min(max(sums[h, i] + pull[e] * faded * growth[h], 0.0), total * growth[h])
    return clock, newest_us


@kernel
def _gather(
    sums: Floats, born: Floats, growth: Floats, clock: float, items: Ints
) -> tuple[Floats32, Floats32]:
    """What the signals are logarithms of, and the share of each item's pull that is fresh."""
    out = np.empty((TREND_COUNT, len(items)), np.float32)
    fresh_share = np.empty(len(items), np.float32)
    known = min(sums.shape[1], len(born))
    for n in range(len(items)):
        i = items[n]
        for h in range(FADING_TRENDS + 1):
            out[h, n] = 1 + (sums[h, i] / (growth[h] * PRIOR) if i < known else 0.0)
        out[ESTABLISHED, n] = out[SURGE, n] = 1
        out[AGE, n] = 1 + max(clock - (born[i] if i < known else 0.0), 0.0)
        fresh_share[n] = (out[SHORT, n] - 1) / (out[POPULARITY, n] - 1 + SURGE_DOUBT / PRIOR)
    return out, fresh_share
