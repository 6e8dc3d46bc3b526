"""The causal Kalman filter that serves: compiled. `reference.filter_ratings` is its twin."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import inlined, kernel
from app.model.log import Events, Log
from app.model.ratings.dynamics import PaddedDynamics
from app.model.ratings.kalman import advance, condition, state_size, write_loading
from app.model.ratings.parameters import Items, Noise, RatingModel
from app.model.ratings.small import combine_rows, copy_matrix, copy_vector, dot

NEVER_US = np.iinfo(np.int64).min
MIN_NOISE_LEVEL = 0.05
CONTRAST_PRECISION = 6.0


class Beliefs(NamedTuple):
    """Several users' filtered states, padded for the kernels."""

    mean: Floats
    """(users, width)"""
    covariance: Floats
    """(users, width, width)"""
    noise_level: Floats
    """(users, 2) A multiple of the common noise variance, and the ratings' worth behind it."""
    contrast: Floats
    """(users, 2) How much more than others the user follows the items' offsets, and its
    precision. It only shapes what is served: see `readout`."""
    time_us: Ints
    """(users,) Of the last rating, or `NEVER_US`."""

    def copy(self) -> "Beliefs":
        return Beliefs._make(part.copy() for part in self)


class Forecasts(NamedTuple):
    """What the filter expected just before each event, in standard deviations of the ratings."""

    mean: Floats
    variance: Floats
    robust_weight: Floats
    """From 0 to 1: how much of its weight the rating kept, given how surprising it was."""
    contrast: Floats
    taste: Floats32
    """(events, factors), or no columns unless it was asked for."""


class Trail(NamedTuple):
    """The state after each event, padded; or of no events, unless it was asked for."""

    mean: Floats
    covariance: Floats


def prior_beliefs(model: RatingModel, users: int) -> Beliefs:
    covariance = model.dynamics.padded.initial_covariance
    beliefs = Beliefs(
        np.zeros((users, len(covariance))),
        np.empty((users, *covariance.shape)),
        np.empty((users, 2)),
        np.empty((users, 2)),
        np.full(users, NEVER_US),
    )
    beliefs.covariance[:] = covariance
    beliefs.noise_level[:] = 1.0, 0.0
    beliefs.contrast[:] = 0.0, CONTRAST_PRECISION
    return beliefs


def filter_log(
    model: RatingModel, log: Log, beliefs: Beliefs, *, keep_tastes: bool = False
) -> Forecasts:
    """Take each user's ratings into their belief, in place. Other events leave it as it is."""
    return _run(model, log, beliefs, _new_trail(beliefs, 0), keep_tastes)


def filter_trail(model: RatingModel, history: Events) -> Trail:
    """One user's state just after each of their events."""
    belief = prior_beliefs(model, 1)
    trail = _new_trail(belief, history.size)
    _run(model, Log(history, np.array([0, history.size])), belief, trail, keep_tastes=False)
    return trail


def _new_trail(beliefs: Beliefs, events: int) -> Trail:
    width = beliefs.mean.shape[1]
    return Trail(np.empty((events, width)), np.empty((events, width, width)))


def _run(
    model: RatingModel, log: Log, beliefs: Beliefs, trail: Trail, keep_tastes: bool
) -> Forecasts:
    events = log.events
    tastes = np.empty((log.size, model.factors * keep_tastes), dtype=np.float32)
    mean, variance, robust_weight, contrast = np.empty((4, log.size))
    forecasts = Forecasts(mean, variance, robust_weight, contrast, tastes)
    _filter(
        model.dynamics.padded,
        model.items,
        model.noise,
        (
            log.starts,
            events.item,
            events.time_us,
            model.scale.standardise(events.rating),
            events.weight,
        ),
        beliefs,
        forecasts,
        trail,
    )
    return forecasts


@kernel
def _filter(
    dynamics: PaddedDynamics,
    items: Items,
    noise: Noise,
    log: tuple[Ints, Ints, Ints, Floats, Floats],
    beliefs: Beliefs,
    forecasts: Forecasts,
    trail: Trail,
) -> None:
    starts, item, time_us, rating, weight = log
    size, width = state_size(dynamics), beliefs.mean.shape[1]
    loading, spread, spare = np.zeros(width), np.zeros(width), np.zeros((width, width))
    for user in range(len(starts) - 1):
        mean, covariance = beliefs.mean[user], beliefs.covariance[user]
        level, contrast = beliefs.noise_level[user], beliefs.contrast[user]
        for event in range(starts[user], starts[user + 1]):
            is_rated = not np.isnan(rating[event])
            if is_rated:
                if beliefs.time_us[user] != NEVER_US:
                    advance(
                        mean, covariance, dynamics, beliefs.time_us[user], time_us[event], spare
                    )
                beliefs.time_us[user] = time_us[event]
            for index in range(forecasts.taste.shape[1]):
                forecasts.taste[event, index] = mean[index]

            row = min(item[event], len(items.means) - 1)
            expected, state_variance, doubt = _expect(
                mean, covariance, dynamics, items, row, loading, spread
            )
            own_variance = level[0] * (noise.variance / weight[event] + doubt)
            variance = state_variance + own_variance
            forecasts.mean[event], forecasts.variance[event] = expected, variance
            forecasts.robust_weight[event], forecasts.contrast[event] = 0.0, contrast[0]
            if is_rated:
                error = rating[event] - expected
                surprise = error**2 / variance
                robust_weight = min(1.0, (1 + 1 / noise.tail_dof) / (1 + surprise / noise.tail_dof))
                condition(mean, covariance, spread, error, variance / robust_weight, size)
                _learn_level(
                    level, surprise * robust_weight, own_variance / variance, noise.level_prior
                )
                _learn_contrast(contrast, items.means[row, -1], error, robust_weight / variance)
                forecasts.robust_weight[event] = robust_weight
            if len(trail.mean):
                copy_vector(mean, trail.mean[event])
                copy_matrix(covariance, trail.covariance[event], width)
        _symmetrise(covariance, size)


@inlined
def _expect(
    mean: Floats,
    covariance: Floats,
    dynamics: PaddedDynamics,
    items: Items,
    row: int,
    loading: Floats,
    spread: Floats,
) -> tuple[float, float, float]:
    """A rating's mean, and the variances that it owes to the user's state and to the item."""
    factors, size = dynamics.factors, state_size(dynamics)
    item_mean, item_variance = items.means[row], items.variances[row]
    write_loading(item_mean, factors, size, loading)
    combine_rows(loading, covariance, spread, size)
    doubt = item_variance[factors]
    for k in range(np.uint64(factors)):
        doubt += item_variance[k] * (mean[k] ** 2 + covariance[k, k])
    return item_mean[factors] + dot(loading, mean, size), dot(loading, spread, size), doubt


@inlined
def _learn_level(level: Floats, surprise: float, share: float, prior: float) -> None:
    """One step of Fisher scoring. Only the noise's `share` of a surprise says anything of it."""
    level[1] += share**2
    level[0] = max(MIN_NOISE_LEVEL, level[0] * (1 + share * (surprise - 1) / (prior + level[1])))


@inlined
def _learn_contrast(contrast: Floats, offset: float, error: float, precision: float) -> None:
    """Recursive least squares of the errors on the items' offsets."""
    contrast[1] += precision * offset**2
    contrast[0] += precision * offset * (error - contrast[0] * offset) / contrast[1]


@inlined
def _symmetrise(covariance: Floats, size: int) -> None:
    for row in range(size):
        for column in range(row):
            covariance[row, column] = covariance[column, row]


def project(model: RatingModel, belief: Beliefs, at_us: int) -> Beliefs:
    """One user's belief carried forward to a moment; an earlier moment leaves it as it is."""
    later = belief.copy()
    _project(model.dynamics.padded, later, at_us)
    return later


@kernel
def _project(dynamics: PaddedDynamics, belief: Beliefs, at_us: int) -> None:
    if belief.time_us[0] != NEVER_US:
        spare = np.zeros_like(belief.covariance[0])
        advance(belief.mean[0], belief.covariance[0], dynamics, belief.time_us[0], at_us, spare)


def forecast(model: RatingModel, belief: Beliefs, items: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of the rating that one user would now give each item."""
    out = np.empty((2, len(items)))
    _forecast(model.dynamics.padded, model.items, model.noise, belief, items, out)
    return out[0], out[1]


@kernel
def _forecast(
    dynamics: PaddedDynamics, items: Items, noise: Noise, belief: Beliefs, item: Ints, out: Floats
) -> None:
    mean, covariance, level = belief.mean[0], belief.covariance[0], belief.noise_level[0, 0]
    loading, spread = np.zeros_like(mean), np.zeros_like(mean)
    for n in range(len(item)):
        row = min(item[n], len(items.means) - 1)
        out[0, n], state_variance, doubt = _expect(
            mean, covariance, dynamics, items, row, loading, spread
        )
        out[1, n] = state_variance + level * (noise.variance + doubt)
