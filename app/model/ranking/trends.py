"""How much each item has been taken up lately."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.log import Events
from app.model.ranking.ranker import Ranker
from app.model.ranking.scales import FADING_TRENDS, Scales
from app.model.ranking.signals import TREND_COUNT

NEVER_US = np.iinfo(np.int64).max
PRIOR = 0.3
_STALE_GROWTH = 1.1


class Trends(NamedTuple):
    sums: Floats
    """(FADING_TRENDS + 1, items) Pulls faded by each half-life, then not faded at all."""
    first_us: Ints
    """(items,) Each item's first event, or NEVER_US."""
    newest_us: int


def count_trends(ranker: Ranker, events: Events, item_count: int) -> Trends:
    item_count = max(item_count, int(events.item.max(initial=-1)) + 1)
    start_us = int(events.time_us.min()) if events.size else 0
    sums, first_us = np.zeros((FADING_TRENDS + 1, item_count)), np.full(item_count, NEVER_US)
    live = LiveTrends(ranker.scales, Trends(sums, first_us, start_us))
    live.add(events.take(np.argsort(events.time_us)), np.ones(events.size))
    live.settle()
    return Trends(live.sums, live.first_us, live.newest_us)


class LiveTrends:
    """Trends that follow events. Instead of fading every sum, new pulls count for more."""

    def __init__(self, scales: Scales, trends: Trends) -> None:
        self._scales = scales
        self.sums = trends.sums.copy()
        self.first_us = trends.first_us.copy()
        self.newest_us = trends.newest_us
        self.growth = np.ones(FADING_TRENDS + 1)

    @property
    def is_stale(self) -> bool:
        return bool(self.growth[0] > _STALE_GROWTH)

    def add(self, events: Events, sign: Floats) -> None:
        strength, liking = self._scales.pulls(events)
        self.newest_us = _add(
            self.sums,
            self.first_us,
            self.growth,
            self.newest_us,
            self._scales.half_lives_us,
            events.item,
            events.time_us,
            sign * strength * liking,
        )

    def settle(self) -> None:
        self.sums /= self.growth[:, None]
        self.growth[:] = 1

    def reserve(self, capacity: int) -> None:
        extra = capacity - len(self.first_us)
        self.sums = np.pad(self.sums, ((0, 0), (0, extra)))
        self.first_us = np.pad(self.first_us, (0, extra), constant_values=NEVER_US)

    def signals(self, items: Array | slice) -> Floats32:
        """(TREND_COUNT, items)"""
        sums = (self.sums[:, items] / self.growth[:, None]).astype(np.float32)
        out = np.empty((TREND_COUNT, sums.shape[1]), np.float32)
        np.log1p(sums / PRIOR, out=out[:5])
        out[5] = out[1] * sums[1] / (sums[4] + 1)
        age = np.maximum(self.newest_us - self.first_us[items], 0) / self._scales.half_lives_us[0]
        out[6] = np.log1p(age)
        return out


@kernel
def _add(
    sums: Floats,
    first_us: Ints,
    growth: Floats,
    newest_us: int,
    half_lives_us: Floats,
    item: Ints,
    time_us: Ints,
    pull: Floats,
) -> int:
    fading = len(half_lives_us)
    for e in range(len(item)):
        if pull[e] > 0:
            first_us[item[e]] = min(first_us[item[e]], time_us[e])
            if time_us[e] > newest_us:
                for h in range(fading):
                    # A silence of any length counts as at most one half-life.
                    growth[h] *= 2.0 ** min((time_us[e] - newest_us) / half_lives_us[h], 1.0)
                    if growth[h] > 1e100:
                        for i in range(sums.shape[1]):
                            sums[h, i] /= growth[h]
                        growth[h] = 1.0
                newest_us = time_us[e]
        late_us = max(newest_us - time_us[e], 0)
        for h in range(fading + 1):
            faded = 0.5 ** (late_us / half_lives_us[h]) if h < fading and late_us else 1.0
            sums[h, item[e]] = max(sums[h, item[e]] + pull[e] * faded * growth[h], 0.0)
    return newest_us
