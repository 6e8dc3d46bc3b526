"""Two solutions that share no code with the product: one dense Gaussian, and statsmodels."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother


class Joint(NamedTuple):
    """The states at all of a user's ratings, given those ratings."""

    mean: np.ndarray
    """(ratings, size)"""
    covariance: np.ndarray
    """(ratings, ratings, size, size)"""
    log_likelihood: float

    def moment(self, s, t):
        return self.covariance[s, t] + np.outer(self.mean[s], self.mean[t])


def joint_prior(dynamics, time_us):
    factors, size, count = dynamics.factors, dynamics.size, len(time_us)
    transition = dynamics.transition
    step = time_us // dynamics.step_us - time_us[0] // dynamics.step_us
    marginals = [dynamics.initial_covariance]
    for _ in range(step[-1]):
        marginals.append(transition @ marginals[-1] @ transition.T + dynamics.process_noise)

    prior = np.zeros((count, size, count, size))
    for t, s in zip(*np.tril_indices(count), strict=True):
        block = prior[t, :, s]
        block[:factors, :factors] = matrix_power(transition, step[t] - step[s]) @ marginals[step[s]]
        fading = np.exp((time_us[s] - time_us[t]) / dynamics.bias_times_us)
        block[factors:, factors:] = np.diag(dynamics.bias_variances * fading)
        prior[s, :, t] = block.T
    return prior.reshape(count * size, -1)


def dense(dynamics, items, noise_variance, events):
    """Multiply the prior by exp E[log p(ratings | states)], which is a quadratic in the states."""
    factors, size, count = dynamics.factors, dynamics.size, events.size
    curvature, slope = np.zeros((count, size, count, size)), np.zeros((count, size))
    constant = 0.0
    for t in np.flatnonzero(events.weight):
        precision, item = events.weight[t] / noise_variance, items.means[events.item[t]]
        error = np.concatenate([item[:-1], np.ones(size - factors), [item[-1] - events.rating[t]]])
        form = np.outer(error, error)
        if items.covariances is not None:
            uncertain = [*range(factors), size]
            form[np.ix_(uncertain, uncertain)] += items.covariances[events.item[t]]
        curvature[t, :, t], slope[t] = precision * form[:-1, :-1], -precision * form[:-1, -1]
        constant += precision * form[-1, -1] + np.log(2 * np.pi / precision)

    prior, slope = joint_prior(dynamics, events.time_us), slope.ravel()
    sharpening = np.eye(count * size) + prior @ curvature.reshape(count * size, -1)
    covariance = np.linalg.solve(sharpening, prior)
    mean = covariance @ slope
    return Joint(
        mean.reshape(count, size),
        covariance.reshape(count, size, count, size).swapaxes(1, 2),
        0.5 * (slope @ mean - constant - np.linalg.slogdet(sharpening).logabsdet),
    )


def statsmodels_smoother(dynamics, item_means, noise_variance, events):
    """The paper's model on a grid of every step: the results, and each rating's step."""
    step = events.time_us // dynamics.step_us - events.time_us[0] // dynamics.step_us
    slot = np.arange(events.size) - np.searchsorted(step, step)
    steps, slots, factors = step[-1] + 1, slot.max() + 1, dynamics.factors
    observed, design = np.full((steps, slots), np.nan), np.zeros((slots, factors, steps))
    noise = np.repeat(np.eye(slots)[:, :, None], steps, axis=2)
    observed[step, slot] = events.rating - item_means[events.item, -1]
    design[slot, :, step] = item_means[events.item, :-1]
    noise[slot, slot, step] = noise_variance / events.weight

    smoother = KalmanSmoother(k_endog=slots, k_states=factors)
    smoother.bind(observed)
    smoother["design"], smoother["obs_cov"] = design, noise
    smoother["transition"], smoother["state_cov"] = dynamics.transition, dynamics.process_noise
    smoother["selection"] = np.eye(factors)
    smoother.initialize_known(np.zeros(factors), dynamics.initial_covariance)
    return smoother.smooth(), step
