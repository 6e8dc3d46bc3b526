"""The Kalman filter that serves, compiled. `reference.filter_ratings` is its readable twin."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import inlined, kernel
from app.model.log import Events, Log
from app.model.ratings.dynamics import PaddedDynamics
from app.model.ratings.item_dynamics import past_offsets
from app.model.ratings.kernels.kalman import advance, condition, state_size, write_loading
from app.model.ratings.kernels.matrices import combine_rows, copy_matrix, copy_vector, dot
from app.model.ratings.parameters import Items, Noise, RatingModel
from app.model.ratings.probit import truncated

NEVER_US = np.iinfo(np.int64).min
MIN_NOISE_LEVEL = 0.05
SENSITIVITY_PRECISION = 6.0
"""Of the prior: users' sensitivities are taken to have a standard deviation of 0.4."""


class RatingStates(NamedTuple):
    """Several users' filtered states, padded for the kernels."""

    mean: Floats
    """(users, width)"""
    covariance: Floats
    """(users, width, width)"""
    noise_level: Floats
    """(users, 2) A multiple of the common noise variance, and how many ratings it rests on."""
    sensitivity: Floats
    """(users, 2) The slope of the user's innovations on the items' biases, and its precision.
    Only `Calibration` uses it."""
    time_us: Ints
    """(users,) Of the last rating, or `NEVER_US`."""

    def copy(self) -> "RatingStates":
        return RatingStates._make(part.copy() for part in self)


class Forecasts(NamedTuple):
    """What the filter expected just before each event, in standard deviations of the ratings."""

    mean: Floats
    variance: Floats
    sensitivity: Floats
    taste: Floats32
    """(events, factors), or no columns unless it was asked for."""


class FilteredPath(NamedTuple):
    """The state after each event, padded."""

    mean: Floats
    covariance: Floats


_NO_PATH = FilteredPath(np.empty((0, 0)), np.empty((0, 0, 0)))
_EXACT = np.empty((0, 0))
"""No intervals: each rating is taken as it is."""


def prior_states(model: RatingModel, users: int) -> RatingStates:
    """The states of users who have rated nothing."""
    covariance = model.dynamics.padded.initial_covariance
    start = np.zeros(len(covariance)), covariance, [1.0, 0], [0, SENSITIVITY_PRECISION], NEVER_US
    return RatingStates._make(np.array([part]).repeat(users, axis=0) for part in start)


def filter_log(
    model: RatingModel,
    log: Log,
    states: RatingStates,
    *,
    keep_tastes: bool = False,
    path: FilteredPath = _NO_PATH,
) -> Forecasts:
    """Take each user's ratings into their state, in place. Other events leave it as it is."""
    offsets = past_offsets(model.item_dynamics, log.events)
    events = log.events._replace(rating=model.scale.standardise(log.events.rating) - offsets)
    tastes = np.empty((log.size, model.factors * keep_tastes), dtype=np.float32)
    out = Forecasts._make([*np.empty((3, log.size)), tastes])
    intervals = model.probit.intervals(log.events.rating) - offsets if model.probit else _EXACT
    parameters = model.dynamics.padded, model.items, model.served_noise
    _filter(*parameters, log.starts, events, intervals, states, out, path)
    out.mean[:] += offsets
    return out


def filter_path(model: RatingModel, history: Events) -> FilteredPath:
    """One user's state just after each of their events."""
    state = prior_states(model, 1)
    path = FilteredPath(*(np.repeat(part, history.size, axis=0) for part in state[:2]))
    filter_log(model, Log(history, np.array([0, history.size])), state, path=path)
    return path


@kernel
def _filter(
    dynamics: PaddedDynamics,
    items: Items,
    noise: Noise,
    starts: Ints,
    events: Events,
    intervals: Floats,
    states: RatingStates,
    forecasts: Forecasts,
    path: FilteredPath,
) -> None:
    """Compiled twin of `reference.filter_ratings`. "nis" is the normalised innovation squared.

    `intervals` is (2, events) under the probit update: between which thresholds each rating lay.
    """
    item, time_us, rating, weight = events.item, events.time_us, events.rating, events.weight
    size, width = state_size(dynamics), states.mean.shape[1]
    loading, cross_cov, spare = np.zeros(width), np.zeros(width), np.zeros((width, width))
    for user in range(len(starts) - 1):
        mean, covariance = states.mean[user], states.covariance[user]
        level, sensitivity = states.noise_level[user], states.sensitivity[user]
        for event in range(starts[user], starts[user + 1]):
            is_rated = not np.isnan(rating[event])
            if is_rated:
                last_us = states.time_us[user]
                if last_us != NEVER_US:
                    advance(mean, covariance, dynamics, last_us, time_us[event], spare)
                states.time_us[user] = time_us[event]
            for index in range(forecasts.taste.shape[1]):
                forecasts.taste[event, index] = mean[index]

            row = min(item[event], len(items.means) - 1)
            expected, state_variance, from_item = _expect(
                mean, covariance, dynamics, items, row, loading, cross_cov
            )
            own_variance = level[0] * (noise.variance / weight[event] + from_item)
            variance = state_variance + own_variance
            forecasts.mean[event], forecasts.variance[event] = expected, variance
            forecasts.sensitivity[event] = sensitivity[0]
            if is_rated:
                innovation, removed = rating[event] - expected, 1.0
                if len(intervals):  # the Gaussian update on these two matches the probit's moments
                    sd, low, high = np.sqrt(variance), intervals[0, event], intervals[1, event]
                    shift, removed = truncated((low - expected) / sd, (high - expected) / sd)
                    innovation = sd * shift / removed
                nis = (removed * innovation) ** 2 / variance + (1 - removed)
                kept = min(1.0, (1 + 1 / noise.tail_dof) / (1 + nis / noise.tail_dof))
                precision = kept * removed / variance
                condition(mean, covariance, cross_cov, innovation, 1 / precision, size)
                _learn_level(level, nis * kept, own_variance / variance, noise.level_prior)
                _learn_sensitivity(sensitivity, items.means[row, -1], innovation, precision)
            if len(path.mean):
                copy_vector(mean, path.mean[event])
                copy_matrix(covariance, path.covariance[event], width)
        for i in range(size):  # rounding leaves it slightly asymmetric
            for j in range(i):
                covariance[i, j] = covariance[j, i]


@inlined
def _expect(
    mean: Floats,
    covariance: Floats,
    dynamics: PaddedDynamics,
    items: Items,
    row: int,
    loading: Floats,
    cross_cov: Floats,
) -> tuple[float, float, float]:
    """A rating's mean, and the variances that it owes to the user's state and to the item."""
    factors, size = dynamics.factors, state_size(dynamics)
    item_mean, item_variance = items.means[row], items.variances[row]
    write_loading(item_mean, factors, size, loading)
    combine_rows(loading, covariance, cross_cov, size)
    from_item = item_variance[factors]
    for k in range(np.uint64(factors)):
        from_item += item_variance[k] * (mean[k] ** 2 + covariance[k, k])
    return (
        item_mean[factors] + dot(loading, mean, size),
        dot(loading, cross_cov, size),
        from_item,
    )


@inlined
def _learn_level(level: Floats, nis: float, share: float, prior: float) -> None:
    """One step of Fisher scoring. `share` is the noise's part of the variance."""
    level[1] += share**2
    level[0] = max(MIN_NOISE_LEVEL, level[0] * (1 + share * (nis - 1) / (prior + level[1])))


@inlined
def _learn_sensitivity(
    sensitivity: Floats, bias: float, innovation: float, precision: float
) -> None:
    """Recursive least squares of the innovations on the items' biases."""
    sensitivity[1] += precision * bias**2
    sensitivity[0] += precision * bias * (innovation - sensitivity[0] * bias) / sensitivity[1]


def project(model: RatingModel, state: RatingStates, at_us: int) -> RatingStates:
    """One user's state carried forward to a moment; an earlier moment leaves it as it is."""
    later = state.copy()
    _project(model.dynamics.padded, later, at_us)
    return later


@kernel
def _project(dynamics: PaddedDynamics, state: RatingStates, at_us: int) -> None:
    """Compiled twin of `reference.predict` by `bounded_motion`."""
    if state.time_us[0] != NEVER_US:
        spare = np.zeros_like(state.covariance[0])
        advance(state.mean[0], state.covariance[0], dynamics, state.time_us[0], at_us, spare)


def forecast(model: RatingModel, state: RatingStates, items: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of the rating that one user would now give each item."""
    out = np.empty((2, len(items)))
    _forecast(model.dynamics.padded, model.items, model.served_noise, state, items, out)
    return out[0], out[1]


@kernel
def _forecast(
    dynamics: PaddedDynamics,
    items: Items,
    noise: Noise,
    state: RatingStates,
    item: Ints,
    out: Floats,
) -> None:
    """Compiled twin of `reference.predict_observation`, plus `variance_from_item`."""
    mean, covariance, level = state.mean[0], state.covariance[0], state.noise_level[0, 0]
    loading, cross_cov = np.zeros_like(mean), np.zeros_like(mean)
    for n in range(len(item)):
        row = min(item[n], len(items.means) - 1)
        out[0, n], state_variance, from_item = _expect(
            mean, covariance, dynamics, items, row, loading, cross_cov
        )
        out[1, n] = state_variance + level * (noise.variance + from_item)
