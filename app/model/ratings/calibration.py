"""From the filter's forecast to the rating and the variance that are served.

The filter is linear and Gaussian, while real ratings crowd against the top of their scale and
scatter more below it. A few coefficients, fitted on ratings that EM has not seen, make up for it.
"""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats

_BEND_RANGE = 3.0
# Bounds under which a higher forecast always gives a higher rating, and more doubt a wider one.
_MEAN_BOUNDS = np.array([1.0, 0.25, 0.12, 1.0])
_VARIANCE_BOUNDS = np.array([5.0, 0.5, 1.0])
# Prior standard deviations: with little data, the forecast is served as it is.
_MEAN_PRIOR = np.array([0.05, 0.05, 0.05, 0.3])
_VARIANCE_PRIOR = np.array([0.3, 0.1, 0.1])
_MAX_SURPRISE = 25.0


class Calibration(NamedTuple):
    """Everything is in standard deviations of the ratings. The defaults change nothing."""

    bias: float = 0.0
    gain: float = 0.0
    bend: float = 0.0
    contrast: float = 0.0
    """Weight of the user's contrast times the item's offset."""
    log_spread: float = 0.0
    spread_power: float = 0.0
    spread_tilt: float = 0.0
    """How the log-variance goes with the forecast."""

    def mean(self, forecast: Floats, contrasted: Floats | float) -> Floats:
        level = forecast + self.contrast * contrasted
        within = _within(level)
        return level + (self.bias + within * (self.gain + self.bend * within))

    def variance(self, forecast: Floats, variance: Floats) -> Floats:
        tilt = np.exp(self.log_spread + self.spread_tilt * _within(forecast))
        spread: Floats = tilt * variance ** (1 + self.spread_power)
        return spread

    @classmethod
    def fit(cls, *, rating: Floats, forecast: Floats, contrasted: Floats, variance: Floats) -> Self:
        ones, within = np.ones(len(rating)), _within(forecast)
        shifts = _fit_shifts(
            np.column_stack([ones, within, within**2, contrasted]), rating - forecast
        )
        surprise = (rating - cls(*shifts).mean(forecast, contrasted)) ** 2 / variance
        spreads = _fit_spreads(np.column_stack([ones, np.log(variance), within]), surprise)
        return cls(*shifts, *spreads)


def _within(forecast: Floats) -> Floats:
    return np.minimum(np.maximum(forecast, -_BEND_RANGE), _BEND_RANGE)


def _fit_shifts(features: Floats, errors: Floats) -> list[float]:
    """Ridge regression."""
    ridge = np.diag((np.sum(errors**2) + 1) / (len(errors) + 1) / _MEAN_PRIOR**2)
    weights = np.linalg.solve(features.T @ features + ridge, features.T @ errors)
    return list(map(float, np.clip(weights, -_MEAN_BOUNDS, _MEAN_BOUNDS)))


def _fit_spreads(features: Floats, surprise: Floats) -> list[float]:
    """Fisher scoring of Gaussian errors whose log-variance is linear in the features."""
    weights, ridge = np.zeros(features.shape[1]), np.diag(2 / _VARIANCE_PRIOR**2)
    for _ in range(12):
        excess = np.minimum(surprise * np.exp(-features @ weights), _MAX_SURPRISE) - 1
        step = np.linalg.solve(features.T @ features + ridge, features.T @ excess - ridge @ weights)
        weights = np.clip(weights + np.clip(step, -1, 1), -_VARIANCE_BOUNDS, _VARIANCE_BOUNDS)
    return list(map(float, weights))
