"""The smoother, compiled. `reference.smooth` is its twin.

It gives what the Rauch-Tung-Striebel equations give, by Bryson and Frazier's route: going back,
it carries the gradient and the curvature of the later ratings' log-likelihood. That inverts no
matrix, and a rating costs a few products with vectors; matrix products come once a step.

Under an item's posterior, the expected squared error of a rating has an extra term, quadratic
in taste. Summed over a step's ratings and factored, it is a few more observations of taste, with
unit noise: the *doubts*. With exactly known items there are none, and this is the paper's E-step.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.compiled import inlined, kernel
from app.model.ratings.dynamics import PaddedDynamics
from app.model.ratings.kalman import (
    condition,
    fade_offsets,
    scale_component,
    state_size,
    transform,
    write_loading,
)
from app.model.ratings.small import (
    add_matrix,
    add_outer,
    add_vector,
    combine_rows,
    copy_matrix,
    copy_vector,
    dot,
    multiply,
)

_NEGLIGIBLE_DOUBT = 1e-12


class Timeline(NamedTuple):
    """Ratings, user by user, grouped by the step in which they fall."""

    user_starts: Ints
    """(users + 1,) Into the steps."""
    step_starts: Ints
    """(steps + 1,) Into the ratings."""
    gap: Ints
    """(steps,) Which motion leads to each step; unused at a user's first."""
    item: Ints
    time_us: Ints
    rating: Floats
    precision: Floats
    """Of each rating's noise. Zero marks a moment of interest at which nothing was observed."""


class Environment(NamedTuple):
    """The parameters, padded."""

    dynamics: PaddedDynamics
    transitions: Floats
    """(gaps, width, width)"""
    transposed: Floats
    noises: Floats
    item_means: Floats
    """(items, factors + 1)"""
    item_covariances: Floats
    """(items, factors + 1, padded), or of no items if they are known exactly."""


class Update(NamedTuple):
    """Kalman updates on one number each, kept for the way back."""

    loading: Floats
    spread: Floats
    error: Floats
    variance: Floats
    """Infinite where nothing was observed."""


class Track(NamedTuple):
    """One user's pass. On the way back, the smoothed values take the place of the predicted."""

    mean: Floats
    """(steps, width) On entering each step."""
    covariance: Floats
    lag: Floats
    """(steps, width, width) Between each step's state and the one before it."""
    rating_mean: Floats
    """(ratings, width) At each rating."""
    rating_covariance: Floats
    """Stays as predicted: of the smoothed one, only `offset_covariance` is needed."""
    offset_covariance: Floats
    """(ratings, width) Between the state and the sum of its offsets."""
    kept: Floats
    ratings: Update
    item_variances: Update
    matrices: Floats
    vectors: Floats


def new_track(*, steps: int, ratings: int, factors: int, width: int) -> Track:
    """Room for a user with up to this many steps and ratings."""

    def updates(count: int) -> Update:
        return Update(*np.zeros((2, count, width)), *np.zeros((2, count)))

    return Track(
        mean=np.zeros((steps, width)),
        covariance=np.zeros((steps, width, width)),
        lag=np.zeros((steps, width, width)),
        rating_mean=np.zeros((ratings, width)),
        rating_covariance=np.zeros((ratings, width, width)),
        offset_covariance=np.zeros((ratings, width)),
        kept=np.zeros((ratings, width)),
        ratings=updates(ratings),
        item_variances=updates(steps * factors),
        matrices=np.zeros((4, width, width)),
        vectors=np.zeros((4, width)),
    )


@kernel
def run_forward(
    world: Environment, line: Timeline, user: int, track: Track, pooled: Floats
) -> float:
    """Filter one user. Returns their log-likelihood, less each rating's normalising constant."""
    dynamics = world.dynamics
    factors, size = dynamics.factors, state_size(dynamics)
    mean, covariance = track.vectors[0], track.matrices[0]
    mean[:] = 0
    copy_matrix(dynamics.initial_covariance, covariance, size)
    first_step = line.user_starts[user]
    first = line.step_starts[first_step]
    log_likelihood = 0.0
    for step in range(line.user_starts[user + 1] - first_step):
        begin, end = line.step_starts[first_step + step], line.step_starts[first_step + step + 1]
        if step > 0:
            gap, lag = line.gap[first_step + step], track.lag[step]
            _cross_gap(mean, covariance, world, gap, lag, size)
        copy_vector(mean, track.mean[step])
        copy_matrix(covariance, track.covariance[step], size)

        if len(world.item_covariances):
            _pool_doubts(world.item_covariances, line, begin, end, pooled)
            log_likelihood += _observe_doubts(
                mean, covariance, pooled, track.item_variances, step, size
            )
        for at in range(begin, end):
            n, item_mean = at - first, world.item_means[line.item[at]]
            elapsed_us = line.time_us[at] - line.time_us[max(at - 1, first)]
            fade_offsets(mean, covariance, dynamics, elapsed_us, track.kept[n])
            copy_vector(mean, track.rating_mean[n])
            copy_matrix(covariance, track.rating_covariance[n], size)
            write_loading(item_mean, factors, size, track.ratings.loading[n])
            value = line.rating[at] - item_mean[factors]
            log_likelihood += _observe(
                mean, covariance, track.ratings, n, value, line.precision[at], size
            )
    return log_likelihood


@inlined
def _cross_gap(
    mean: Floats, covariance: Floats, world: Environment, gap: int, lag: Floats, size: int
) -> None:
    """The prediction across a gap. Its half-way product is the lag-one covariance."""
    transform(mean, covariance, world.transitions[gap], world.transposed[gap], lag, size)
    add_matrix(covariance, 1.0, world.noises[gap], size)


@inlined
def _observe(
    mean: Floats,
    covariance: Floats,
    updates: Update,
    n: int,
    value: float,
    precision: float,
    size: int,
) -> float:
    if precision == 0:
        updates.variance[n] = np.inf
        return 0.0
    loading, spread = updates.loading[n], updates.spread[n]
    combine_rows(loading, covariance, spread, size)
    error, variance = value - dot(loading, mean, size), dot(loading, spread, size) + 1 / precision
    condition(mean, covariance, spread, error, variance, size)
    updates.error[n], updates.variance[n] = error, variance
    return float(-0.5 * (np.log(variance * precision) + error**2 / variance))


@inlined
def _pool_doubts(covariances: Floats, line: Timeline, begin: int, end: int, pooled: Floats) -> None:
    add_matrix(pooled, -1.0, pooled, len(pooled))
    for at in range(begin, end):
        add_matrix(pooled, line.precision[at], covariances[line.item[at]], len(pooled))


@inlined
def _observe_doubts(
    mean: Floats, covariance: Floats, pooled: Floats, item_variances: Update, step: int, size: int
) -> float:
    """Factor `pooled` by elimination, a row at a time, and observe each row."""
    factors = len(pooled) - 1
    log_likelihood = 0.0
    for k in range(factors):
        n, row, pivot = step * factors + k, pooled[k], pooled[k, k]
        if pivot < _NEGLIGIBLE_DOUBT:
            item_variances.variance[n] = np.inf
            continue
        for index in range(np.uint64(k), np.uint64(factors)):
            item_variances.loading[n, index] = row[index]
        for below in range(k + 1, factors + 1):
            add_vector(pooled[below], -row[below] / pivot, row)
        log_likelihood += _observe(
            mean, covariance, item_variances, n, -row[factors], 1 / pivot, size
        )
    return float(log_likelihood - 0.5 * pooled[factors, factors])


@kernel
def run_backward(world: Environment, line: Timeline, user: int, track: Track) -> None:
    """Smooth the user that `run_forward` has just filtered."""
    factors, size = world.dynamics.factors, state_size(world.dynamics)
    gradient, curvature = track.vectors[0], track.matrices[0]
    gradient[:] = 0
    curvature[:] = 0
    first_step = line.user_starts[user]
    first = line.step_starts[first_step]
    for step in range(line.user_starts[user + 1] - first_step - 1, -1, -1):
        begin, end = line.step_starts[first_step + step], line.step_starts[first_step + step + 1]
        for n in range(end - first - 1, begin - first - 1, -1):
            _unobserve(gradient, curvature, track.ratings, n, track.vectors[1], size)
            _smooth_rating(gradient, curvature, track, n, factors, size)
            for index in range(factors, size):
                scale_component(gradient, curvature, index, track.kept[n, index - factors], size)
        if len(world.item_covariances):
            for n in range((step + 1) * factors - 1, step * factors - 1, -1):
                _unobserve(gradient, curvature, track.item_variances, n, track.vectors[1], size)
        _smooth_step(gradient, curvature, track, step, size)
        if step > 0:
            gap, spare = line.gap[first_step + step], track.matrices[1]
            transform(
                gradient, curvature, world.transposed[gap], world.transitions[gap], spare, size
            )


@inlined
def _unobserve(
    gradient: Floats, curvature: Floats, updates: Update, n: int, bent: Floats, size: int
) -> None:
    """Add one observation to what the later ones say about the state just before it."""
    if updates.variance[n] == np.inf:
        return
    loading, spread, precision = updates.loading[n], updates.spread[n], 1 / updates.variance[n]
    add_vector(gradient, precision * (updates.error[n] - dot(spread, gradient, size)), loading)
    combine_rows(spread, curvature, bent, size)
    add_vector(bent, -0.5 * (1 + precision * dot(spread, bent, size)), loading)
    add_outer(curvature, -precision, loading, bent, size)
    add_outer(curvature, -precision, bent, loading, size)


@inlined
def _smooth_rating(
    gradient: Floats, curvature: Floats, track: Track, n: int, factors: int, size: int
) -> None:
    predicted, with_offsets = track.rating_covariance[n], track.offset_covariance[n]
    bent, shift = track.vectors[1], track.vectors[2]
    combine_rows(gradient, predicted, shift, size)
    add_vector(track.rating_mean[n], 1.0, shift)
    if size > factors:
        copy_vector(predicted[factors], with_offsets)
        for index in range(factors + 1, size):
            add_vector(with_offsets, 1.0, predicted[index])
        combine_rows(with_offsets, curvature, bent, size)
        combine_rows(bent, predicted, shift, size)
        add_vector(with_offsets, -1.0, shift)


@inlined
def _smooth_step(gradient: Floats, curvature: Floats, track: Track, step: int, size: int) -> None:
    """mean += P gradient; the covariance and the lag each lose P curvature of themselves."""
    predicted, shift = track.covariance[step], track.vectors[1]
    explained, loss = track.matrices[1], track.matrices[2]
    combine_rows(gradient, predicted, shift, size)
    add_vector(track.mean[step], 1.0, shift)
    multiply(predicted, curvature, explained, size)
    multiply(explained, predicted, loss, size)
    add_matrix(predicted, -1.0, loss, size)
    if step > 0:
        multiply(explained, track.lag[step], loss, size)
        add_matrix(track.lag[step], -1.0, loss, size)
