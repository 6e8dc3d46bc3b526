"""Bounds what one user can do to an item, however often and with whatever weights they rate it."""

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.log import Log

MAX_VOTES = 2.0
"""One user's ratings of an item count for it as at most this many usual ratings. With one, a weight
could say nothing, and the paper's repeated ratings would be half wasted."""


def is_latest(ratings: Log) -> Mask:
    """Whether each rating is its user's last of that item."""
    return np.asarray(_later_sums(ratings, np.ones(ratings.size)) == 0)


def is_first(log: Log) -> Mask:
    """Whether each event is its user's first rating of that item."""
    rated, first = np.flatnonzero(~np.isnan(log.events.rating)), np.zeros(log.size, np.bool_)
    first[rated[np.unique(_pairs(log)[rated], return_index=True)[1]]] = True
    return first


def later_weight(ratings: Log) -> Floats:
    """For each rating, the weight of its user's later ratings of its item."""
    return _later_sums(ratings, ratings.events.weight)


def vote_shares(weight: Floats, later: Floats, usual_weight: float) -> Floats:
    """The share of each rating's weight that counts for its item. The latest count first.

    >>> vote_shares(np.array([1.0, 1.0, 8.0, 1.5]), np.array([2.5, 1.5, 0, 0]), 1.0).tolist()
    [0.0, 0.5, 0.25, 1.0]
    """
    return np.clip(MAX_VOTES * usual_weight - later, 0, weight) / weight


def _later_sums(log: Log, values: Floats) -> Floats:
    pairs = _pairs(log)
    order = np.argsort(pairs, kind="stable")
    pairs, running, sums = pairs[order], np.cumsum(values[order]), np.empty(len(values))
    sums[order] = running[np.searchsorted(pairs, pairs, "right") - 1] - running
    return sums


def _pairs(log: Log) -> Ints:
    return np.asarray(log.users() * (log.events.item.max(initial=0) + 1) + log.events.item)
