"""The smoother, compiled. `reference.smooth` is its readable twin.

It gives what equations 10 to 13 give, by the modified Bryson-Frazier recursion: going back,
it carries the gradient and the curvature of the later ratings' log-likelihood. That inverts no
matrix, and a rating costs a few products with vectors; matrix products come once a step.

Under an item's posterior, the expected squared error of a rating has an extra term, quadratic
in taste. Summed over a step's ratings and factored, it is a few more observations of taste, with
unit noise: pseudo-observations. Exactly known items have none, and then this is the paper's E-step.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.compiled import inlined, kernel
from app.model.ratings.dynamics import PaddedDynamics
from app.model.ratings.kernels import kalman
from app.model.ratings.kernels.matrices import (
    add_matrix,
    add_outer,
    add_vector,
    combine_rows,
    copy_matrix,
    copy_vector,
    dot,
    multiply,
    padded_width,
)

_NEGLIGIBLE_PIVOT = 1e-12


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


class PaddedParameters(NamedTuple):
    """The motion over each distinct gap, and the items, with rows padded for `matrices`."""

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
    cross_cov: Floats
    innovation: Floats
    variance: Floats
    """Infinite where nothing was observed."""


class Workspace(NamedTuple):
    """One user's pass. On the way back, the smoothed values take the place of the predicted."""

    mean: Floats
    """(steps, width) On entering each step."""
    covariance: Floats
    lag: Floats
    """(steps, width, width) Between each step's state and the one before it."""
    rating_mean: Floats
    """(ratings, width) At each rating."""
    rating_covariance: Floats
    """Stays as predicted: of the smoothed one, only `bias_covariance` is needed."""
    bias_covariance: Floats
    """(ratings, width) Between the state and the sum of its biases."""
    kept: Floats
    ratings: Update
    pseudo: Update
    pooled: Floats
    """(factors + 1, padded) The item covariances of a step's ratings, summed by precision."""
    matrices: Floats
    vectors: Floats


def new_workspace(steps: int, ratings: int, factors: int, width: int) -> Workspace:
    """Room for a user with up to this many steps and ratings."""

    def updates(count: int) -> Update:
        return Update(*np.zeros((2, count, width)), *np.zeros((2, count)))

    return Workspace(
        mean=np.zeros((steps, width)),
        covariance=np.zeros((steps, width, width)),
        lag=np.zeros((steps, width, width)),
        rating_mean=np.zeros((ratings, width)),
        rating_covariance=np.zeros((ratings, width, width)),
        bias_covariance=np.zeros((ratings, width)),
        kept=np.zeros((ratings, width)),
        ratings=updates(ratings),
        pseudo=updates(steps * factors),
        pooled=np.zeros((factors + 1, padded_width(factors + 1))),
        matrices=np.zeros((4, width, width)),
        vectors=np.zeros((4, width)),
    )


@kernel
def run_forward(padded: PaddedParameters, line: Timeline, user: int, work: Workspace) -> float:
    """The first loop of `reference.smooth`: the log-likelihood, less normalising constants."""
    dynamics = padded.dynamics
    factors, size = dynamics.factors, kalman.state_size(dynamics)
    mean, covariance = work.vectors[0], work.matrices[0]
    mean[:] = 0
    copy_matrix(dynamics.initial_covariance, covariance, size)
    first_step = line.user_starts[user]
    first = line.step_starts[first_step]
    log_likelihood = 0.0
    for step in range(line.user_starts[user + 1] - first_step):
        begin, end = line.step_starts[first_step + step], line.step_starts[first_step + step + 1]
        if step > 0:
            # The half-way product of the prediction is the lag-one covariance.
            gap, lag = line.gap[first_step + step], work.lag[step]
            kalman.transform(
                mean, covariance, padded.transitions[gap], padded.transposed[gap], lag, size
            )
            add_matrix(covariance, 1.0, padded.noises[gap], size)
        copy_vector(mean, work.mean[step])
        copy_matrix(covariance, work.covariance[step], size)

        if len(padded.item_covariances):
            work.pooled[:] = 0
            for at in range(begin, end):
                of_item = padded.item_covariances[line.item[at]]
                add_matrix(work.pooled, line.precision[at], of_item, factors + 1)
            log_likelihood += _observe_pooled(mean, covariance, work, step, size)
        for at in range(begin, end):
            n, item_mean = at - first, padded.item_means[line.item[at]]
            elapsed_us = line.time_us[at] - line.time_us[max(at - 1, first)]
            kalman.fade_biases(mean, covariance, dynamics, elapsed_us, work.kept[n])
            copy_vector(mean, work.rating_mean[n])
            copy_matrix(covariance, work.rating_covariance[n], size)
            kalman.write_loading(item_mean, factors, size, work.ratings.loading[n])
            value = line.rating[at] - item_mean[factors]
            log_likelihood += _observe(
                mean, covariance, work.ratings, n, value, line.precision[at], size
            )
    return log_likelihood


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
    """Update on one number, keep that as update `n`, and return its log-likelihood."""
    if precision == 0:
        updates.variance[n] = np.inf
        return 0.0
    loading, cross_cov = updates.loading[n], updates.cross_cov[n]
    combine_rows(loading, covariance, cross_cov, size)
    innovation, variance = (
        value - dot(loading, mean, size),
        dot(loading, cross_cov, size) + 1 / precision,
    )
    kalman.condition(mean, covariance, cross_cov, innovation, variance, size)
    updates.innovation[n], updates.variance[n] = innovation, variance
    return float(-0.5 * (np.log(variance * precision) + innovation**2 / variance))


@inlined
def _observe_pooled(
    mean: Floats, covariance: Floats, work: Workspace, step: int, size: int
) -> float:
    """Factor `work.pooled` by elimination, and take each row as a pseudo-observation."""
    pooled, pseudo, factors = work.pooled, work.pseudo, len(work.pooled) - 1
    log_likelihood = 0.0
    for k in range(factors):
        n, row, pivot = step * factors + k, pooled[k], pooled[k, k]
        if pivot < _NEGLIGIBLE_PIVOT:
            pseudo.variance[n] = np.inf
            continue
        for index in range(np.uint64(k), np.uint64(factors)):
            pseudo.loading[n, index] = row[index]
        for below in range(k + 1, factors + 1):
            add_vector(pooled[below], -row[below] / pivot, row)
        log_likelihood += _observe(mean, covariance, pseudo, n, -row[factors], 1 / pivot, size)
    return float(log_likelihood - 0.5 * pooled[factors, factors])


@kernel
def run_backward(padded: PaddedParameters, line: Timeline, user: int, work: Workspace) -> None:
    """The second loop of `reference.smooth`, for the user that `run_forward` has just filtered."""
    factors, size = padded.dynamics.factors, kalman.state_size(padded.dynamics)
    gradient, curvature = work.vectors[0], work.matrices[0]
    gradient[:] = 0
    curvature[:] = 0
    first_step = line.user_starts[user]
    first = line.step_starts[first_step]
    for step in range(line.user_starts[user + 1] - first_step - 1, -1, -1):
        begin, end = line.step_starts[first_step + step], line.step_starts[first_step + step + 1]
        for n in range(end - first - 1, begin - first - 1, -1):
            _update_backward(gradient, curvature, work.ratings, n, work.vectors[1], size)
            _smooth_rating(gradient, curvature, work, n, factors, size)
            for index in range(factors, size):
                kalman.scale_component(
                    gradient, curvature, index, work.kept[n, index - factors], size
                )
        if len(padded.item_covariances):
            for n in range((step + 1) * factors - 1, step * factors - 1, -1):
                _update_backward(gradient, curvature, work.pseudo, n, work.vectors[1], size)
        _smooth_step(gradient, curvature, work, step, size)
        if step > 0:
            gap, spare = line.gap[first_step + step], work.matrices[1]
            kalman.transform(
                gradient,
                curvature,
                padded.transposed[gap],
                padded.transitions[gap],
                spare,
                size,
            )


@inlined
def _update_backward(
    gradient: Floats, curvature: Floats, updates: Update, n: int, product: Floats, size: int
) -> None:
    """Add one observation to what the later ones say about the state just before it."""
    if updates.variance[n] == np.inf:
        return
    loading, cross_cov, precision = (
        updates.loading[n],
        updates.cross_cov[n],
        1 / updates.variance[n],
    )
    add_vector(
        gradient,
        precision * (updates.innovation[n] - dot(cross_cov, gradient, size)),
        loading,
    )
    combine_rows(cross_cov, curvature, product, size)
    add_vector(product, -0.5 * (1 + precision * dot(cross_cov, product, size)), loading)
    add_outer(curvature, -precision, loading, product, size)
    add_outer(curvature, -precision, product, loading, size)


@inlined
def _smooth_rating(
    gradient: Floats, curvature: Floats, work: Workspace, n: int, factors: int, size: int
) -> None:
    predicted, with_biases = work.rating_covariance[n], work.bias_covariance[n]
    product, shift = work.vectors[1], work.vectors[2]
    combine_rows(gradient, predicted, shift, size)
    add_vector(work.rating_mean[n], 1.0, shift)
    if size > factors:
        copy_vector(predicted[factors], with_biases)
        for index in range(factors + 1, size):
            add_vector(with_biases, 1.0, predicted[index])
        combine_rows(with_biases, curvature, product, size)
        combine_rows(product, predicted, shift, size)
        add_vector(with_biases, -1.0, shift)


@inlined
def _smooth_step(
    gradient: Floats, curvature: Floats, work: Workspace, step: int, size: int
) -> None:
    """x += P g, P -= P C P and lag -= P C lag, for the gradient g and the curvature C."""
    predicted, shift = work.covariance[step], work.vectors[1]
    explained, loss = work.matrices[1], work.matrices[2]
    combine_rows(gradient, predicted, shift, size)
    add_vector(work.mean[step], 1.0, shift)
    multiply(predicted, curvature, explained, size)
    multiply(explained, predicted, loss, size)
    add_matrix(predicted, -1.0, loss, size)
    if step > 0:
        multiply(explained, work.lag[step], loss, size)
        add_matrix(work.lag[step], -1.0, loss, size)
