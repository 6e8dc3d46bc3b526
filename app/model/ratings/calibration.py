"""From the filter's forecast to the rating and the variance that are served.

The filter is linear and Gaussian, while real ratings crowd against the top of their scale and
scatter more below it. A few coefficients, fitted on ratings that EM has not seen, make up for it.
"""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats

Z_90 = 1.645
"""Half the width of a Gaussian's central 90% interval, in standard deviations."""

_CURVED_RANGE = 3.0
# Bounds under which a higher forecast always gives a higher rating, and more variance a wider one.
_MEAN_BOUNDS = np.array([1.0, 0.25, 0.12, 1.0])
_VARIANCE_BOUNDS = np.array([5.0, 0.5, 1.0])
# Prior standard deviations: with little data, the forecast is served as it is.
_MEAN_PRIOR = np.array([0.05, 0.05, 0.05, 0.3])
_VARIANCE_PRIOR = np.array([0.3, 0.1, 0.1])
_MAX_NIS = 25.0


class Uncalibrated(NamedTuple):
    mean: Floats
    variance: Floats
    scaled_bias: Floats
    """The user's sensitivity times the item's bias."""


class Calibration(NamedTuple):
    """Everything is in standard deviations of the ratings. The defaults change nothing.

    mean = m + bias + gain m + curvature m², for m = forecast + sensitivity · scaled_bias
    log variance = log_variance_scale + (1 + variance_power) log v + variance_slope · forecast
    """

    bias: float = 0.0
    gain: float = 0.0
    curvature: float = 0.0
    sensitivity: float = 0.0
    log_variance_scale: float = 0.0
    variance_power: float = 0.0
    variance_slope: float = 0.0

    def apply(self, forecast: Uncalibrated) -> tuple[Floats, Floats]:
        """The calibrated means and variances."""
        mean = forecast.mean + self.sensitivity * forecast.scaled_bias
        within = _within(mean)
        scale = np.exp(self.log_variance_scale + self.variance_slope * _within(forecast.mean))
        mean = mean + (self.bias + within * (self.gain + self.curvature * within))
        return mean, scale * forecast.variance ** (1 + self.variance_power)

    @classmethod
    def fit(cls, forecast: Uncalibrated, rating: Floats) -> Self:
        (mean, variance, scaled_bias), ones = forecast, np.ones(len(rating))
        within = _within(mean)
        of_mean = _fit_mean(np.column_stack([ones, within, within**2, scaled_bias]), rating - mean)
        nis = (rating - cls(*of_mean).apply(forecast)[0]) ** 2 / variance
        return cls(*of_mean, *_fit_variance(np.column_stack([ones, np.log(variance), within]), nis))


def _within(forecast: Floats) -> Floats:
    return np.minimum(np.maximum(forecast, -_CURVED_RANGE), _CURVED_RANGE)


def _fit_mean(features: Floats, errors: Floats) -> list[float]:
    """Ridge regression."""
    ridge = np.diag((np.sum(errors**2) + 1) / (len(errors) + 1) / _MEAN_PRIOR**2)
    weights = np.linalg.solve(features.T @ features + ridge, features.T @ errors)
    return list(map(float, np.clip(weights, -_MEAN_BOUNDS, _MEAN_BOUNDS)))


def _fit_variance(features: Floats, nis: Floats) -> list[float]:
    """Fisher scoring of Gaussian errors whose log-variance is linear in the features."""
    weights, ridge = np.zeros(features.shape[1]), np.diag(2 / _VARIANCE_PRIOR**2)
    for _ in range(12):
        excess = np.minimum(nis * np.exp(-features @ weights), _MAX_NIS) - 1
        step = np.linalg.solve(features.T @ features + ridge, features.T @ excess - ridge @ weights)
        weights = np.clip(weights + np.clip(step, -1, 1), -_VARIANCE_BOUNDS, _VARIANCE_BOUNDS)
    return list(map(float, weights))
