"""Items' biases between retrains.

Each rating is evidence of its item's bias: a value, in the ratings' own unit so that it outlives
the model that weighed it, and a precision. Evidence that is newer than the item's last rating in
training goes through `bias_filter`. Older evidence is kept as two sums. Either way the result does
not depend on the order in which events were added and removed.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.compiled import kernel
from app.model.log import Events
from app.model.ratings.bias_filter import Biases, Filtered, Series, filter_series
from app.model.ratings.filter import Forecasts
from app.model.ratings.item_dynamics import DAYS_PER_US, NEVER_DAY, Rates
from app.model.ratings.parameters import RatingModel
from app.model.ratings.votes import MAX_VOTES

WINDOW = 128
"""How many of an item's latest moments are kept apart. The earlier ones are pooled as one."""
_MAX_PRECISION = 50.0
"""Of one rating, for a model without item dynamics."""


class Evidence(NamedTuple):
    value: Floats
    """The rating, less what the user brought to it."""
    precision: Floats
    """Zero for an event that does not count, and negative for evidence that is taken back."""


def plain_evidence(model: RatingModel, events: Events) -> Evidence:
    """From ratings taken at face value, where no filter has run."""
    is_rated = ~np.isnan(events.rating)
    return Evidence(
        np.where(is_rated, model.scale.clip(events.rating), 0.0),
        np.minimum(events.weight, MAX_VOTES) * is_rated,
    )


def filtered_evidence(model: RatingModel, events: Events, forecasts: Forecasts) -> Evidence:
    """It leaves out the robust weight: whether a rating is an outlier is for the item's filter to
    say, which knows the ratings that others have just given."""
    plain = plain_evidence(model, events)
    if not model.is_trained:
        return plain
    rows, dynamics = model.items.rows(events.item), model.item_dynamics
    others = np.maximum(
        forecasts.variance - model.items.variances[rows, -1], forecasts.variance / 4
    )
    most = dynamics.max_precision if dynamics else _MAX_PRECISION
    return Evidence(
        plain.value - model.scale.sd * (forecasts.mean - model.items.means[rows, -1]),
        np.minimum((plain.precision > 0) / others, most),
    )


def rows_of(model: RatingModel, time_us: Ints, value: Floats, precision: Floats) -> Floats:
    """Evidence as `Series.pooled` takes it."""
    weighted = precision * (value - model.scale.mean) / model.scale.sd
    return np.array([time_us * DAYS_PER_US, np.sign(precision), precision, weighted])


def moves_by_sums(model: RatingModel, items: Ints, precision: Floats, weighted: Floats) -> Floats:
    """(2, items) How far each bias and its variance have moved, given the sums of its evidence.

    Removing ratings that training saw makes `precision` negative; that adds no certainty.
    """
    rows, scale, dynamics = model.items.rows(items), model.scale, model.item_dynamics
    bias, variance = model.items.means[rows, -1], model.items.variances[rows, -1]
    information = (weighted - precision * scale.mean) / scale.sd - precision * bias
    prior = variance + model.item_drift
    if dynamics:
        prior += dynamics.added_variance.take(items, mode="clip")
    posterior = prior / (1 + prior * np.abs(precision))
    return np.array([posterior * information, np.maximum(posterior - variance, -variance / 2)])


def follow(model: RatingModel, items: Ints, moves: Floats, series: Series) -> Filtered:
    """Filter each item's evidence, from its trained bias plus its `moves`."""
    rows, dynamics = model.items.rows(items), model.item_dynamics
    prior = Biases(*(part[rows, -1] + by for part, by in zip(model.items, moves, strict=True)))
    if dynamics is None:
        return filter_series(Rates(), series, prior)
    last_day = dynamics.last_day.take(items, mode="clip")
    return filter_series(
        dynamics.rates, series, prior, np.where(last_day > NEVER_DAY, last_day, np.inf)
    )


def as_moves(model: RatingModel, items: Ints, biases: Biases) -> Floats:
    """(2, items) How far these biases and their variances are from the model's."""
    bias, variance = (part[model.items.rows(items), -1] for part in model.items)
    return np.array([biases.mean - bias, np.maximum(biases.variance - variance, -variance / 2)])


def is_news(model: RatingModel, events: Events) -> Mask:
    """Whether each event is later than its item's last rating in training."""
    if model.item_dynamics is None:
        return np.zeros(events.size, np.bool_)
    last_day = model.item_dynamics.last_day.take(events.item, mode="clip")
    return events.time_us * DAYS_PER_US > last_day


class Windows:
    """The latest evidence on each item that has been rated since training."""

    def __init__(self) -> None:
        self._rows: dict[int, Floats] = {}

    def add(self, items: Ints, rows: Floats) -> None:
        for item, row in zip(items.tolist(), rows.T.copy(), strict=True):
            self._rows[item] = _with_row(self._rows.get(item, _NO_ROWS), row)

    def series(self, items: Ints) -> Series | None:
        """None if none of these items has any evidence."""
        parts = [self._rows.get(item, _NO_ROWS) for item in items.tolist()]
        starts = np.cumsum([0, *map(len, parts)])
        return Series(starts, *np.concatenate(parts).T.copy()) if starts[-1] else None


_NO_ROWS = np.zeros((0, 4))


@kernel
def _with_row(rows: Floats, new: Floats) -> Floats:
    """`Series.pooled` for one item and one more row. Past `WINDOW`, the oldest two become one."""
    out, size = np.zeros((len(rows) + 1, 4)), 0
    at = np.searchsorted(rows[:, 0], new[0])
    is_full = len(rows) == WINDOW and (at == WINDOW or rows[at, 0] != new[0])
    for n in range(len(rows) + 1):
        row = new if n == at else rows[n - (n > at)]
        size += not (size and (out[size - 1, 0] == row[0] or (is_full and n == 1)))
        out[size - 1, 0] = row[0]
        for column in range(1, 4):
            out[size - 1, column] += row[column]
    return out[:size]
