"""Whether one variant of an experiment beats another, from sums over their users.

A variant's rate is the mean of its users' rates, each weighted by their number of impressions up to
a cap. The variance is by user (the delta method; Deng, Knoblich and Lu, 2018), and the interval is
an asymptotic confidence sequence (Waudby-Smith et al., 2024), which holds at every look at once.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

ALPHA = 0.05
MAX_WEIGHT = 30
"""No user counts for more impressions than this, so a robot cannot decide an experiment."""
MIN_USERS = 100
MIN_TAKERS = 10
"""With fewer in a variant, the normal approximation is poor."""

_TIGHTEST_AT_USERS = 10_000
_TIGHTEST_RATIO = 8.2
"""The ratio of data to prior precision at which the boundary is lowest, for an alpha of 0.05."""
_SPLIT_ALPHA = 0.001
_SPLIT_PRIOR_USERS = 100


class Sums(NamedTuple):
    """Over users. A user's `weight` is their capped impressions, and `gain` is rate times that."""

    users: float = 0
    takers: float = 0
    impressions: float = 0
    taken: float = 0
    weight: float = 0
    gain: float = 0
    weight_squared: float = 0
    gain_squared: float = 0
    weight_gain: float = 0

    @classmethod
    def of_user(cls, impressions: int, taken: int) -> Self:
        if not impressions:
            return cls()
        weight = min(impressions, MAX_WEIGHT)
        gain = taken * weight / impressions
        return cls(
            1, min(taken, 1), impressions, taken, weight, gain, weight**2, gain**2, weight * gain
        )

    @classmethod
    def total(cls, parts: Iterable["Sums"]) -> Self:
        return cls(*map(sum, zip(*parts, strict=True)))

    @property
    def rate(self) -> float:
        return min(max(self.gain / self.weight, 0.0), 1.0)  # running sums carry rounding errors

    @property
    def variance(self) -> float:
        """Of the rate: sum((gain - rate * weight)^2) / sum(weight)^2."""
        rate = self.rate
        squares = self.gain_squared - 2 * rate * self.weight_gain + rate**2 * self.weight_squared
        return max(squares, 0.0) / self.weight**2


def difference_interval(first: Sums, other: Sums, comparisons: int) -> tuple[float, float] | None:
    """For `other.rate - first.rate`; None while there are too few users to tell.

    The chance that any of an experiment's `comparisons` ever misses is about `ALPHA` at most.
    """
    both, fewest = Sums.total([first, other]), min(first.users, other.users)
    if fewest < MIN_USERS or both.takers * fewest / both.users < MIN_TAKERS:
        return None
    # A small variant that has been unlucky understates its own variance.
    pooled = both.variance * both.users * (1 / first.users + 1 / other.users)
    error = math.sqrt(max(first.variance + other.variance, pooled))
    radius = error * _boundary(both.users, ALPHA / comparisons)
    difference = other.rate - first.rate
    return difference - radius, difference + radius


def _boundary(users: float, alpha: float) -> float:
    """Robbins's normal mixture boundary, in standard errors. One look alone would need 1.96.

    >>> [round(_boundary(users, 0.05), 1) for users in (200, 10_000, 1_000_000)]
    [6.6, 3.0, 3.6]
    """
    ratio = _TIGHTEST_RATIO * users / _TIGHTEST_AT_USERS
    return math.sqrt((1 + 1 / ratio) * math.log((1 + ratio) / alpha**2))


def is_split_wrong(users: Sequence[float], shares: Sequence[float]) -> bool:
    """A sequential test for a sample ratio mismatch (Lindon and Malek, 2022): the Bayes factor of a
    Dirichlet prior against the shares. It ever raises a false alarm in 1 experiment of 1,000.

    >>> is_split_wrong([5050, 4950], [0.5, 0.5]), is_split_wrong([5300, 4700], [0.5, 0.5])
    (False, True)
    """
    log_factor = math.lgamma(_SPLIT_PRIOR_USERS) - math.lgamma(_SPLIT_PRIOR_USERS + sum(users))
    for count, share in zip(users, shares, strict=True):
        if count:
            share /= sum(shares)
            prior = _SPLIT_PRIOR_USERS * share
            log_factor += math.lgamma(prior + count) - math.lgamma(prior) - count * math.log(share)
    return log_factor > -math.log(_SPLIT_ALPHA)
