"""A sample of the items that a user passed over, which stands for all of them in the softmax.

Items are drawn by their present scores, so the likeliest are all in it. Each counts for the
inverse of its chance of being drawn (the Horvitz-Thompson estimator).
"""

import numpy as np

from app.model.arrays import Floats32, Ints

_SHARPNESS = 0.7
"""Under 1, since the scores are only a guess at those that the fit will give."""
_UNIFORM_SHARE = 0.1
_BEST_SHARE = 0.4
"""This share of the sample is simply the best, since the second fit looks only at those."""
_ROUNDS = 2


def sample_by_score(scores: Floats32, count: int, offset: float) -> tuple[Ints, Floats32]:
    """At most `count` items and the log of how many each stands for. Minus infinity is out.

    This is systematic sampling; `offset` is uniform from 0 to 1.

    >>> sample_by_score(np.array([1.0, -np.inf, 0.0], np.float32), 5, 0.5)
    (array([0, 2]), array([0., 0.], dtype=float32))
    """
    is_eligible = scores > -np.inf
    if (eligible := np.count_nonzero(is_eligible)) <= count:
        return np.flatnonzero(is_eligible), np.zeros(eligible, np.float32)
    mass = np.exp(np.maximum(_SHARPNESS * (scores - scores.max()), -40))
    mass += _UNIFORM_SHARE * mass.sum() / eligible
    mass *= is_eligible
    best = np.argpartition(scores, -(sure := int(_BEST_SHARE * count) + 1))[-sure:]
    mass[best] = 0
    chance = mass * ((count - sure) / mass.sum())
    chance[best] = 1
    for _ in range(_ROUNDS):  # hand on the surplus of the items that are certain to be drawn
        np.minimum(chance, 1, out=chance)
        certain = np.count_nonzero(chance == 1)
        chance *= max((count - certain) / max(chance.sum() - certain, 1e-3), 1)
    np.minimum(chance, 1, out=chance)
    cumulative = np.cumsum(chance, dtype=np.float64)
    points = np.arange(count) + offset
    drawn = np.searchsorted(cumulative, points[points < cumulative[-1]], side="right")
    return drawn, -np.log(chance[drawn])
