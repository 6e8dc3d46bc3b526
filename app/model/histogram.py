"""The distribution of the ratings, which events can join and leave in any order."""

from collections import Counter
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from app.model.arrays import Floats
from app.model.ratings.levels import GAUSSIAN_SHARPNESS, Levels
from app.model.ratings.parameters import Scale

MAX_LEVELS = 21
"""From 0 to 10 in halves, or from 0 to 100 in fives."""
_SIGNIFICANT_BITS = 14
_SAMPLE = 2000
"""The scale is measured on this many evenly spaced quantiles."""


class Histogram(NamedTuple):
    """How often each rating occurs, to about four digits."""

    values: Floats
    counts: Floats

    @classmethod
    def of(cls, ratings: Floats, counts: Floats) -> Self:
        is_rated = ~np.isnan(ratings)
        values, slot = np.unique(_rounded(ratings[is_rated]), return_inverse=True)
        return cls(values, np.bincount(slot, counts[is_rated], len(values)).astype(float))

    def if_few_levels(self) -> "Histogram | None":
        """The ratings that occur, as people wrote them; None if there are none or too many."""
        occurs = self.counts > 0
        if not 0 < np.count_nonzero(occurs) <= MAX_LEVELS:
            return None
        written = [_shortest(value) for value in self.values[occurs].tolist()]
        return Histogram(np.array(written), self.counts[occurs])

    def unfitted_levels(self) -> Levels:
        """Under which a forecast that knows nothing gives each level about its share."""
        scale, below = self.scale(), np.cumsum(self.counts)[:-1] / self.counts.sum()
        return Levels(self.values, scale.mean, scale.sd or 1.0, ndtri(below), GAUSSIAN_SHARPNESS)

    def scale(self) -> Scale:
        counts = np.cumsum(np.maximum(self.counts, 0))
        ranks = np.linspace(0.5, counts[-1] - 0.5, min(round(counts[-1]), _SAMPLE))
        return Scale.measure(self.values[np.searchsorted(counts, ranks)])

    def plus(self, other: "Histogram") -> "Histogram":
        return Histogram.of(*map(np.concatenate, zip(self, other, strict=True)))


class RunningScale:
    """The scale of the ratings so far. Unlike a running mean, it ignores outliers."""

    def __init__(self, histogram: Histogram) -> None:
        self._counts = Counter(dict(zip(*(part.tolist() for part in histogram), strict=True)))
        self._unmeasured = 0
        self.count = round(histogram.counts.sum())
        self.scale = self._measure()

    def add(self, ratings: Floats, sign: Floats) -> bool:
        """Returns whether the scale was measured again, as it is after a change of 1%."""
        for value, change in zip(_rounded(ratings).tolist(), sign.tolist(), strict=True):
            if value == value:  # not NaN
                self._counts[value] += int(change)
                self.count += int(change)
                self._unmeasured += 1
        if self._unmeasured * 100 <= self.count:
            return False
        self._unmeasured, self.scale = 0, self._measure()
        return True

    def histogram(self) -> Histogram:
        counts = dict(self._counts)  # a copy, since reads run beside changes
        return Histogram(*np.array(sorted(counts.items()), float).reshape(-1, 2).T)

    def _measure(self) -> Scale:
        return self.histogram().scale() if self.count > 0 else Scale()


def _shortest(value: float) -> float:
    """The number of fewest digits that is counted as this value.

    >>> [_shortest(value) for value in _rounded(np.array([0.1, 10 / 3, 4.5])).tolist()]
    [0.1, 3.3333, 4.5]
    """
    written = np.array([float(f"{value:.{digits}g}") for digits in range(1, 8)])
    return float(written[np.argmax(_rounded(written) == value)])


def _rounded(ratings: Floats) -> Floats:
    fraction, exponent = np.frexp(ratings)
    digits = np.rint(fraction * 2**_SIGNIFICANT_BITS)
    return np.asarray(np.ldexp(digits, exponent - _SIGNIFICANT_BITS))
