"""The probability of each rating, where ratings lie on a few levels: an ordered logit.

    P(rating ≤ level k) = logistic((threshold[k] - m) exp(a + b log s + c m))

m and s are the served rating and its standard deviation. The thresholds are free, so a level that
people avoid, such as a half star, gets a narrow band.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from app.model.arrays import Floats, Ints

GAUSSIAN_SHARPNESS = np.array([np.log(1.7), -1.0, 0.0])
"""logistic(1.7 x) is within 0.01 of the Gaussian's distribution function."""
_PRIOR_SD = 0.5
"""Of each coefficient: wide enough that a few hundred ratings outweigh it."""
_MIN_PROBABILITY = 1e-12


class Levels(NamedTuple):
    values: Floats
    """(levels,) Ascending, in the ratings' own unit."""
    mean: float
    sd: float
    """With `mean`, the unit of m, s and the thresholds."""
    thresholds: Floats
    """(levels - 1,)"""
    sharpness: Floats
    """a, b and c."""

    def nearest(self, ratings: Floats) -> Ints:
        """The index of the level that is nearest to each rating."""
        return np.searchsorted((self.values[1:] + self.values[:-1]) / 2, ratings)

    def probabilities(self, rating: Floats, sd: Floats) -> Floats:
        """(forecasts, levels)"""
        mean, features = self._features(rating, sd)
        logits = (self.thresholds - mean[:, None]) * np.exp(features @ self.sharpness)[:, None]
        return np.diff(expit(logits), prepend=0, append=1)

    def probabilities_on(
        self, values: Floats, counts: Floats, rating: Floats, sd: Floats
    ) -> Floats:
        """For levels that may have come or gone since the fit. Each shares the probability of
        the nearest fitted level, by its count."""
        slot = self.nearest(values)
        share = counts / np.bincount(slot, counts)[slot]
        found = np.maximum(self.probabilities(rating, sd)[:, slot], _MIN_PROBABILITY) * share
        return np.asarray(found / found.sum(axis=1, keepdims=True))

    def log_losses(self, rating: Floats, sd: Floats, truth: Floats) -> Floats:
        found = self.probabilities(rating, sd)[np.arange(len(truth)), self.nearest(truth)]
        return np.asarray(-np.log(np.maximum(found, _MIN_PROBABILITY)))

    def fitted(self, rating: Floats, sd: Floats, truth: Floats) -> "Levels":
        """The most probable coefficients, under a prior that is centred on the present ones."""
        from scipy.optimize import minimize  # slow to import, and serving has no use for it

        (mean, features), level = self._features(rating, sd), self.nearest(truth)
        # The first threshold and the logs of the gaps, which keeps the thresholds in order.
        start = np.r_[self.sharpness, self.thresholds[0], np.log(np.diff(self.thresholds))]

        def at(point: Floats) -> Levels:
            thresholds = np.cumsum(np.append(point[3], np.exp(point[4:])))
            return self._replace(sharpness=point[:3], thresholds=thresholds)

        def loss(point: Floats) -> tuple[float, Floats]:
            # Past the two ends, any threshold that is far enough stands for infinity.
            edges, scale = np.r_[-1e6, at(point).thresholds, 1e6], np.exp(features @ point[:3])
            logits = (edges[[level, level + 1]] - mean) * scale
            below = expit(logits)
            probability = np.maximum(below[1] - below[0], _MIN_PROBABILITY)
            slopes = below * (1 - below) * [[1], [-1]] / probability
            by_edge = np.bincount(np.append(level, level + 1), (slopes * scale).ravel(), len(edges))
            by_gap = np.cumsum(by_edge[-2:0:-1])[::-1] * np.append(1, np.exp(point[4:]))
            gradient = np.append((slopes * logits).sum(axis=0) @ features, by_gap)
            away = (point - start) / _PRIOR_SD
            return away @ away / 2 - np.log(probability).sum(), gradient + away / _PRIOR_SD

        bounds = list(zip(start - 5, start + 5, strict=True))
        return at(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x)

    def _features(self, rating: Floats, sd: Floats) -> tuple[Floats, Floats]:
        mean = np.clip((rating - self.mean) / self.sd, -10, 10)
        return mean, np.column_stack([np.ones(len(mean)), np.log(sd / self.sd), mean])
