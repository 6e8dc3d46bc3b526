"""Thompson sampling: rank by a draw from what is believed, not by its mean.

`explore` scales every deviation, from 0 for the mean to 1 for the posterior itself.
"""

import numpy as np

from app.model.arrays import Array, Floats
from app.model.ratings.filter import Beliefs


def draw_taste(
    belief: Beliefs, factors: int, explore: float, random: np.random.Generator
) -> Beliefs:
    variances, axes = np.linalg.eigh(belief.covariance[0, :factors, :factors])
    drawn = belief.copy()
    deviation = axes @ (np.sqrt(np.maximum(variances, 0)) * random.standard_normal(factors))
    drawn.mean[0, :factors] += explore * deviation
    return drawn


def appeal_variances(scores: Array, item_events: Floats) -> Floats:
    """How unsure each item's log-odds are.

    With no events, an item may be anything up to the best, which is put two standard deviations
    above the usual one. Every event then counts as one observation.
    """
    spread = max(float(scores.max() - np.median(scores)) / 2, 1.0)
    return np.asarray(spread**2 / (1 + np.maximum(item_events, 0)))


def draw_scores(
    scores: Array, variances: Floats, explore: float, random: np.random.Generator
) -> Floats:
    noise = np.sqrt(np.maximum(variances, 0)) * random.standard_normal(len(scores))
    return np.asarray(scores + explore * noise)
