"""The ordered-probit update, for ratings on a few levels.

A rating says only between which two thresholds the model's Gaussian rating lay. The state then
takes the mean and covariance of the exact posterior (moment matching). The top level has no upper
threshold, so it never lowers a forecast that was already above the scale.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats
from app.model.compiled import inlined

NOISE_SHARE = 0.7
"""EM's noise includes the rounding to levels, which the thresholds now account for. Chosen on the
two shared rating logs."""
_FAR = 1e3
_LAST_RESOLVED = 20.0
"""Past this many standard deviations, the Gaussian's tail is about to underflow."""


class Probit(NamedTuple):
    midpoints: Floats
    """(levels - 1,) Between the levels, in the ratings' own unit."""
    edges: Floats
    """(levels + 1,) The standardised thresholds, and one far off at each end."""

    @classmethod
    def of(cls, values: Floats, thresholds: Floats) -> Self:
        return cls((values[1:] + values[:-1]) / 2, np.r_[-_FAR, thresholds, _FAR])

    def intervals(self, ratings: Floats) -> Floats:
        """(2, ratings) Where each Gaussian rating lay."""
        level = np.searchsorted(self.midpoints, ratings)
        return np.array([self.edges[level], self.edges[level + 1]])


@inlined
def truncated(low: float, high: float) -> tuple[float, float]:
    """The mean of a standard Gaussian between two bounds, and the share of its variance that the
    bounds remove. Its readable twin is `scipy.stats.truncnorm`."""
    sign = -1.0 if low + high < 0 else 1.0  # erfc is precise only in the upper tail
    a, b = min(sign * low, sign * high), max(sign * low, sign * high)
    if a > _LAST_RESOLVED:
        return sign * a, 1.0
    mass = (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) * math.sqrt(math.pi / 2)
    at_a, at_b = math.exp(-a * a / 2) / mass, math.exp(-b * b / 2) / mass
    removed = (at_a - at_b) ** 2 + b * at_b - a * at_a
    return sign * (at_a - at_b), min(max(removed, 1e-12), 1.0)
