"""Thompson sampling: rank by a draw from the posterior, not by its mean.

`explore` goes from 0 for the mean to 1 for the posterior itself. It scales the deviation of the
user's taste, and is the share of items whose scores are drawn: scaling theirs would shut out
every long shot until it was nearly 1.
"""

import numpy as np
from scipy.special import ndtr

from app.model.arrays import Array, Floats
from app.model.ratings.filter import RatingStates

_PAGE, _LONG_SHOTS = 10, 3
_WELL_KNOWN = 50
_REACHES = np.linspace(1, 6, 51)


def draw_taste(
    state: RatingStates, factors: int, explore: float, random: np.random.Generator
) -> RatingStates:
    variances, axes = np.linalg.eigh(state.covariance[0, :factors, :factors])
    drawn = state.copy()
    deviation = axes @ (np.sqrt(np.maximum(variances, 0)) * random.standard_normal(factors))
    drawn.mean[0, :factors] += explore * deviation
    return drawn


def appeal_variances(scores: Array, item_events: Floats) -> Floats:
    """How unsure each item's log-odds are.

    A score says little of an item that was never shown, so however low it is, the first page is
    put a few standard deviations above it. Every event then counts as one observation.
    """
    counts, page = np.maximum(item_events, 0), min(_PAGE, len(scores))
    shortfall = np.partition(scores, -page)[-page] - scores
    return np.asarray(np.maximum(shortfall / _reach(counts), 1.0) ** 2 / (1 + counts))


def _reach(counts: Floats) -> float:
    """How many deviations: at least one, and so many that a long tail cannot flood the page.

    >>> [round(_reach(np.zeros(items)), 2) for items in (10, 1000, 1_000_000)]
    [1.0, 2.75, 4.53]
    """
    items_by_count = np.bincount(counts[counts < _WELL_KNOWN].astype(np.int64))
    sureness = np.sqrt(1 + np.arange(len(items_by_count)))
    arrivals = ndtr(-np.outer(_REACHES, sureness)) @ items_by_count
    return float(np.interp(-_LONG_SHOTS, -arrivals, _REACHES))


def draw_scores(
    scores: Array, variances: Floats, explore: float, random: np.random.Generator
) -> Floats:
    noise = np.sqrt(np.maximum(variances, 0)) * random.standard_normal(len(scores))
    return np.asarray(scores + noise * (random.random(len(scores)) < explore))
