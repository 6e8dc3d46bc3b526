"""The E-step's unit of work: one part of the users, and the parameters to smooth them with.

Threads and Dask workers run the same two functions, and their results are added in one order.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Ints
from app.model.log import Log
from app.model.ratings.estep import Layout, SufficientStatistics, expect, lay_out
from app.model.ratings.estimate import Estimate
from app.model.ratings.item_dynamics import past_offsets
from app.model.ratings.parameters import Scale
from app.model.ratings.votes import vote_shares

MAX_RATINGS_PER_USER = 5_000
"""Training reads only a user's latest ratings, so that no one user can dominate the model."""
MAX_WEIGHT_RATIO = 20.0
"""In training, a weight counts as at most this many times the median weight."""


class Request(NamedTuple):
    items: Ints
    """The numbers of the rated items, sorted: one for each row of the posterior."""
    scale: Scale
    usual_weight: float
    estimate: Estimate


SmoothParts = Callable[[Request], Iterable[SufficientStatistics]]
"""Runs `smooth_part` on every part, wherever they are."""


def training_ratings(log: Log) -> Log:
    return log.rated().latest(MAX_RATINGS_PER_USER)


def lay_out_part(log: Log, *, before_us: int, step_us: int) -> Layout:
    ratings = training_ratings(log)
    return lay_out(ratings.where(ratings.events.time_us < before_us), step_us)


def smooth_part(layout: Layout, request: Request) -> SufficientStatistics:
    events = layout.log.events
    offsets = past_offsets(request.estimate.item_dynamics, events)
    weight = np.minimum(events.weight, MAX_WEIGHT_RATIO * request.usual_weight)
    layout = layout.with_values(request.scale.standardise(events.rating) - offsets, weight)
    shares = vote_shares(weight, layout.later_weight, request.usual_weight)
    rows = np.searchsorted(request.items, layout.items)
    return expect(replace(layout, items=rows, shares=shares), request.estimate)
