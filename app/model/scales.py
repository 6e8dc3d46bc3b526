"""A log's own units of rating, weight and time, and the weight that they give an event."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.compiled import kernel
from app.model.log import Events, Log

HOUR_US = 3.6e9
DAY_US = 24 * HOUR_US
HALF_LIVES = 4
MAX_STRENGTH = 5.0
"""The most events of usual weight that one event can count as."""
MIN_LIKING, MAX_LIKING = 0.05, 1.25


class Scales(NamedTuple):
    rating_mean: float
    rating_sd: float
    """0 if there are no ratings, or all are equal."""
    usual_weight: float
    usual_gap_us: float
    """Between one user's visits."""
    half_lives_us: Floats
    """(HALF_LIVES,) Of the trends, shortest first."""

    @classmethod
    def default(cls) -> Self:
        return cls(0.0, 0.0, 1.0, HOUR_US, np.geomspace(DAY_US / 4, 90 * DAY_US, HALF_LIVES))

    @classmethod
    def measure(cls, log: Log) -> Self:
        events = log.events
        gaps_us = np.diff(events.time_us)[np.diff(log.users()) == 0]
        gaps_us = gaps_us[gaps_us > 0]
        item_count = int(np.count_nonzero(np.bincount(events.item)))
        return cls(
            *_rating_scale(events.rating[~np.isnan(events.rating)]),
            usual_weight=float(np.median(events.weight)),
            usual_gap_us=float(np.exp(np.log(gaps_us).mean())) if len(gaps_us) else HOUR_US,
            half_lives_us=_half_lives_us(events.time_us, item_count),
        )

    def strength_and_liking(self, events: Events) -> tuple[Floats, Floats]:
        """The two factors of an event's weight: from its `weight` field, and from its rating.

        Both are 1 for a usual event.
        """
        return _strength_and_liking(
            events.rating, events.weight, self.rating_mean, self.rating_sd, self.usual_weight
        )

    def event_weights(self, events: Events) -> Floats:
        strength, liking = self.strength_and_liking(events)
        return strength * liking

    def liked(self, events: Events) -> Mask:
        """The events that lists aim at: all but the ratings under the mean."""
        return ~(events.rating < self.rating_mean) | (self.rating_sd == 0)


@kernel
def _strength_and_liking(
    rating: Floats, weight: Floats, mean: float, sd: float, usual_weight: float
) -> tuple[Floats, Floats]:
    strength, liking = np.empty(len(rating)), np.empty(len(rating))
    for e in range(len(rating)):
        strength[e] = MAX_STRENGTH / (1 + (MAX_STRENGTH - 1) * usual_weight / weight[e])
        liking[e] = 1.0
        if sd > 0 and not np.isnan(rating[e]):
            liking[e] = min(max(1 + 0.5 * (rating[e] - mean) / sd, MIN_LIKING), MAX_LIKING)
    return strength, liking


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
