"""A log's own units of rating, weight and time, and the weight that they give an event."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.compiled import kernel
from app.model.event_types import EventTypes
from app.model.log import Events, Log
from app.model.ratings.parameters import Scale

HOUR_US = 3.6e9
DAY_US = 24 * HOUR_US
HALF_LIVES = 4
MAX_STRENGTH = 5.0
"""The most events of usual weight that one event can count as."""
MIN_LIKING, MAX_LIKING = 0.05, 1.25


class Weighed(NamedTuple):
    """What a model makes of some events. The factors are 1 for a usual event."""

    strength: Floats
    """From its `weight` field."""
    liking: Floats
    """From its rating, or its type's being a dislike."""
    slot: Ints
    """Its type's, in `EventTypes`."""

    @property
    def vote(self) -> Floats:
        """What it counts for in statistics of items, where no weight makes one person two."""
        return np.minimum(self.strength, 1) * self.liking


class Scales(NamedTuple):
    rating_mean: float
    rating_sd: float
    """0 if there are no ratings, or all are equal."""
    usual_weight: float
    weight_power: float
    """How much a weight says, from 0 for nothing to 1 for its face value."""
    usual_gap_us: float
    """Between one user's visits."""
    basket_share: float
    """The share of events that are simultaneous with their user's last."""
    half_lives_us: Floats
    """(HALF_LIVES,) Of the trends, shortest first."""
    types: EventTypes

    @classmethod
    def default(cls) -> Self:
        return cls(
            rating_mean=0.0,
            rating_sd=0.0,
            usual_weight=1.0,
            weight_power=1.0,
            usual_gap_us=HOUR_US,
            basket_share=0.0,
            half_lives_us=np.geomspace(DAY_US / 4, 90 * DAY_US, HALF_LIVES),
            types=EventTypes.none(),
        )

    @classmethod
    def measure(cls, log: Log, values: Mapping[int, float]) -> Self:
        """`values` are those that the site has set, by the type's code."""
        events = log.events
        gaps_us = np.diff(events.time_us)[np.diff(log.users()) == 0]
        gaps_us = gaps_us[gaps_us > 0]
        item_count = int(np.count_nonzero(np.bincount(events.item)))
        return cls(
            *_rating_scale(events.rating[~np.isnan(events.rating)]),
            usual_weight=float(np.median(events.weight)),
            weight_power=1.0,
            usual_gap_us=float(np.exp(np.log(gaps_us).mean())) if len(gaps_us) else HOUR_US,
            basket_share=float(1 - log.opens_visit().mean()),
            half_lives_us=_half_lives_us(events.time_us, item_count),
            types=EventTypes.of(events.type, values),
        )

    def weigh(self, events: Events) -> Weighed:
        return Weighed(
            *_weigh(
                (events.rating, events.weight, events.type),
                (self.rating_mean, self.rating_sd, self.usual_weight, self.weight_power),
                self.types.codes,
                self.types.values,
            )
        )

    def gains(self, events: Events) -> Floats:
        """How far lists aim at each event, from 0 to 1: by its value, unless its rating is low."""
        values = np.maximum(self.types.values[self.weigh(events).slot], 0)
        lowest_liked = self.rating_mean if self.rating_sd else 0.0
        values[events.rating < lowest_liked] = 0
        return values / (values.max(initial=0) or 1)


def dislike_threshold(scale: Scale) -> float:
    """Ratings under this are dislikes: under the mean, and in the lower half of the scale.

    >>> [dislike_threshold(Scale.measure(np.array(r))) for r in ([1.0, 5], [4.0, 5], [-1.0])]
    [2.5, 2.5, 0.0]
    """
    if not (scale.sd and np.isfinite(scale.low)):
        return 0.0
    return min((min(scale.low, 0.0) + scale.high) / 2, scale.mean)


@kernel
def _weigh(
    columns: tuple[Floats, Floats, Ints],
    units: tuple[float, float, float, float],
    codes: Ints,
    values: Floats,
) -> tuple[Floats, Floats, Ints]:
    (rating, weight, code), (mean, sd, usual_weight, power) = columns, units
    strength, liking = np.ones(len(rating)), np.ones(len(rating))
    slot = np.zeros(len(rating), np.int64)
    for e in range(len(rating)):
        if weight[e] != usual_weight:
            ratio = (usual_weight / weight[e]) ** power
            strength[e] = MAX_STRENGTH / (1 + (MAX_STRENGTH - 1) * ratio)
        for t in range(1, len(codes)):
            if codes[t] == code[e]:
                slot[e] = t
        if values[slot[e]] < 0:
            liking[e] = MIN_LIKING
        elif sd > 0 and not np.isnan(rating[e]):
            liking[e] = min(max(1 + 0.5 * (rating[e] - mean) / sd, MIN_LIKING), MAX_LIKING)
    return strength, liking, slot


def _rating_scale(ratings: Floats) -> tuple[float, float]:
    if len(ratings) == 0:
        return 0.0, 0.0
    # Clipped well outside the bulk, so that an absurd rating does not set the scale.
    low, high = np.quantile(ratings, [0.02, 0.98], method="nearest")
    if high > low:
        ratings = np.clip(ratings, 2 * low - high, 2 * high - low)
    return float(ratings.mean()), float(ratings.std()) if np.ptp(ratings) > 0 else 0.0


def _half_lives_us(time_us: Ints, item_count: int) -> Floats:
    """From the time that a few hundred events take to arrive, up to a quarter of the log."""
    early_us, late_us = np.quantile(time_us, [0.25, 0.95])
    span_us = (late_us - early_us) / 0.7
    if span_us <= 0:
        return Scales.default().half_lives_us
    # Growing with the catalogue keeps the cost of refreshing it constant per event.
    shortest = min(max(200, item_count / 10) / len(time_us), 1 / 32)
    return np.asarray(span_us * np.geomspace(shortest, 1 / 4, HALF_LIVES))
