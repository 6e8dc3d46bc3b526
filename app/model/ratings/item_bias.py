"""Items' biases between retrains.

Each rating is evidence of its item's bias: a value, in the ratings' own unit so that it
outlives the model that weighed it, and a precision. An item's current bias is a scalar Kalman
filter on that evidence, which is two sums, and so events can be added and removed in any order.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.log import Events
from app.model.ratings.filter import Forecasts
from app.model.ratings.parameters import RatingModel

MAX_PRECISION = 50.0
"""Of one rating, however heavy: nobody sets an item's bias alone."""


class Evidence(NamedTuple):
    value: Floats
    """The rating, less what the user brought to it."""
    precision: Floats
    """Zero for an event without a rating."""


def plain_evidence(model: RatingModel, events: Events) -> Evidence:
    """From ratings taken at face value, where no filter has run."""
    is_rated = ~np.isnan(events.rating)
    return Evidence(
        np.where(is_rated, model.scale.clip(events.rating), 0.0),
        np.minimum(events.weight, MAX_PRECISION) * is_rated,
    )


def filtered_evidence(model: RatingModel, events: Events, forecasts: Forecasts) -> Evidence:
    plain = plain_evidence(model, events)
    if not model.is_trained:
        return plain
    rows = model.items.rows(events.item)
    others = np.maximum(
        forecasts.variance - model.items.variances[rows, -1], forecasts.variance / 4
    )
    return Evidence(
        plain.value - model.scale.sd * (forecasts.mean - model.items.means[rows, -1]),
        np.minimum(forecasts.robust_weight / others, MAX_PRECISION),
    )


def track_biases(
    model: RatingModel, items: Ints, precision: Floats, weighted: Floats
) -> tuple[Floats, Floats]:
    """How far each bias, and its variance, have moved, given the sums of its evidence.

    Removing ratings that training saw makes `precision` negative; that adds no certainty.
    """
    rows, scale = model.items.rows(items), model.scale
    bias, variance = model.items.means[rows, -1], model.items.variances[rows, -1]
    information = (weighted - precision * scale.mean) / scale.sd - precision * bias
    prior = variance + model.item_drift
    posterior = prior / (1 + prior * np.abs(precision))
    return posterior * information, np.maximum(posterior - variance, -variance / 2)
