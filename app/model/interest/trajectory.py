"""A user's taste over time: the slowest filter, along the model's principal axes.

The axes are orthonormal and the covariance is a multiple of the identity, so the projection is
itself a Kalman filter, with the same variance along every axis.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.interest.filter import InterestState
from app.model.interest.parameters import PRIOR_VARIANCE, SLOWEST, InterestModel
from app.model.interest.reference import gap_bin, observation
from app.model.log import Events


class Trajectory(NamedTuple):
    """A row for each distinct time. The means and variances are (times, axes)."""

    time_us: Ints
    filtered_means: Floats
    filtered_variances: Floats
    smoothed_means: Floats
    smoothed_variances: Floats


def trajectory(model: InterestModel, events: Events, marks: Ints) -> Trajectory:
    """Filter and smooth one user's events, less those whose items the model does not know."""
    known = model.knows(events.item)
    events, marks = events.take(known), marks[known]
    if not events.size:
        nothing = np.zeros((0, len(model.axes)))
        return Trajectory(events.time_us, nothing, nothing, nothing, nothing)

    # Simultaneous observations act as one: their mean, weighted by precision.
    time_us, firsts = np.unique(events.time_us, return_index=True)
    precisions = 1 / model.observation_noise[marks, SLOWEST].astype(np.float64)
    weighted = precisions[:, None] * (observation(model, events.item, marks) @ model.axes.T)
    noise = 1 / np.add.reduceat(precisions, firsts)
    observed = noise[:, None] * np.add.reduceat(weighted, firsts)
    drift = model.process_noise[gap_bin(np.diff(time_us)), SLOWEST].astype(np.float64)

    means, variances = _filter(observed, noise, drift)
    return Trajectory(time_us, means, variances, *_smooth(means, variances, drift))


def project_state(model: InterestModel, state: InterestState) -> tuple[Floats, Floats]:
    """The mean and the variance along each axis, as in a trajectory's last row."""
    if not model.is_trained:
        return np.zeros(0), np.zeros(0)
    mean = model.axes.astype(np.float64) @ state.means[SLOWEST]
    return mean, np.full(len(mean), float(state.variances[SLOWEST]))


def project_items(model: InterestModel, items: Ints) -> Floats:
    """(items, axes) Where a plain event with each item is observed; zero for an unknown item."""
    known = model.knows(items)
    positions = np.zeros((len(items), len(model.axes)))
    if known.any():
        positions[known] = observation(model, items[known], 0) @ model.axes.T
    return positions


def _filter(observed: Floats, noise: Floats, drift: Floats) -> tuple[Floats, Floats]:
    means, variances = np.empty_like(observed), np.empty_like(observed)
    mean, variance = np.zeros(observed.shape[1]), PRIOR_VARIANCE
    for t, process_noise in enumerate(np.append(0.0, drift)):
        predicted = variance + process_noise
        gain = predicted / (predicted + noise[t])
        mean, variance = mean + gain * (observed[t] - mean), gain * noise[t]
        means[t], variances[t] = mean, variance
    return means, variances


def _smooth(means: Floats, variances: Floats, drift: Floats) -> tuple[Floats, Floats]:
    """The Rauch-Tung-Striebel steps, from the last time back to the first."""
    means, variances = means.copy(), variances.copy()
    for t in reversed(range(len(drift))):
        predicted = variances[t] + drift[t]
        gain = variances[t] / predicted
        means[t] += gain * (means[t + 1] - means[t])
        variances[t] += gain**2 * (variances[t + 1] - predicted)
    return means, variances
