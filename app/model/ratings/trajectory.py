"""One user's path through time: filtered, and smoothed.

This smooths the filter that serves, with its robust noise and its bound on forecasts, so the
path ends at the stored state. The smoother of the E-step is plainly Gaussian, and would not.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.log import Events
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.filter import filter_path
from app.model.ratings.gaps import across
from app.model.ratings.parameters import RatingModel

_BLOCK_POINTS = 256
"""Gains are worked out for this many points at once, which keeps them in the cache."""


class Trajectory(NamedTuple):
    """One point for each distinct time of a rating. A state is taste, then the biases."""

    time_us: Ints
    """(points,)"""
    filtered_mean: Floats
    """(points, size) Given the ratings up to and at each point."""
    filtered_variance: Floats
    smoothed_mean: Floats
    """(points, size) Given all of them."""
    smoothed_variance: Floats


def trajectory(model: RatingModel, events: Events) -> Trajectory:
    """`events` are one user's, in order of time. Those without a rating are left out."""
    ratings, size = events.take(~np.isnan(events.rating)), model.dynamics.size
    time_us, counts = np.unique(ratings.time_us, return_counts=True)
    filtered, last = filter_path(model, ratings), np.cumsum(counts) - 1
    mean, covariance = filtered.mean[:, :size], filtered.covariance[:, :size, :size]
    variance = np.diagonal(covariance, axis1=1, axis2=2)

    path = Trajectory(time_us, mean[last], variance[last], mean[last], variance[last])
    # Blocks overlap by a point, so that each starts from one that is already smoothed.
    for end in range(len(time_us), 1, 1 - _BLOCK_POINTS):
        block = slice(max(end - _BLOCK_POINTS, 0), end)
        rows = last[block]
        mean[rows], covariance[rows] = _smooth(
            model.dynamics, time_us[block], mean[rows], covariance[rows]
        )
    return path._replace(smoothed_mean=mean[last], smoothed_variance=variance[last])


def _smooth(
    dynamics: Dynamics, time_us: Ints, mean: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Rauch, Tung and Striebel's pass, from the last state back through the filtered ones."""
    transition, noise = _motions(dynamics, time_us)
    lag = transition @ covariance[:-1]
    ahead_mean = np.einsum("tij,tj->ti", transition, mean[:-1])
    ahead = lag @ transition.mT + noise
    shrink = _shrinkage(dynamics, time_us, ahead_mean, ahead)
    ahead_mean, lag = shrink * ahead_mean, shrink[:, :, None] * lag
    ahead *= shrink[:, :, None] * shrink[:, None, :]

    gains = np.linalg.solve(ahead, lag).mT
    for now in reversed(range(len(gains))):
        gain = gains[now]
        mean[now] += gain @ (mean[now + 1] - ahead_mean[now])
        covariance[now] += gain @ (covariance[now + 1] - ahead[now]) @ gain.T
    return mean, covariance


def _steps(dynamics: Dynamics, time_us: Ints) -> Ints:
    return np.minimum(np.diff(time_us // dynamics.step_us), dynamics.horizon_steps)


def _motions(dynamics: Dynamics, time_us: Ints) -> Motion:
    """The whole state's motion from each moment to the next."""
    gaps, slot = np.unique(_steps(dynamics, time_us), return_inverse=True)
    taste = across(Motion(dynamics.transition, dynamics.process_noise), gaps)
    kept = np.exp(-np.diff(time_us)[:, None] / dynamics.bias_times_us)

    factors, biases = dynamics.factors, np.arange(dynamics.factors, dynamics.size)
    transition, noise = np.zeros((2, len(slot), dynamics.size, dynamics.size))
    transition[:, :factors, :factors] = taste.transition[slot]
    noise[:, :factors, :factors] = taste.noise[slot]
    renewal = dynamics.renewal(np.diff(time_us // dynamics.step_us))
    noise[:, :factors, :factors] += renewal[:, None, None] * dynamics.initial_covariance
    transition[:, biases, biases] = kept
    noise[:, biases, biases] = dynamics.bias_variances * (1 - kept**2)
    return Motion(transition, noise)


def _shrinkage(dynamics: Dynamics, time_us: Ints, mean: Floats, covariance: Floats) -> Floats:
    """(points, size) By how much the filter scaled each forecast down to `max_power`."""
    factors = dynamics.factors
    power = (mean**2 + np.diagonal(covariance, axis1=1, axis2=2))[:, :factors].sum(axis=1)
    too_strong = (power > dynamics.max_power) & (_steps(dynamics, time_us) > 0)
    shrink = np.ones_like(mean)
    shrink[too_strong, :factors] = np.sqrt(dynamics.max_power / power[too_strong, None])
    return shrink
