"""The weights under which choices are most likely: Newton's method, within bounds."""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.optimize

from app.model.arrays import Floats, Floats32
from app.model.ranking.signals import CEILINGS, DEFAULTS, FLOORS, SITUATIONS

SHARED_SD = 1.0
"""How far a signal's weight is expected to lie from its default."""
SITUATION_SD = 0.3
"""How far one situation's weight is expected to lie from the others'."""
_MAX_STEPS = 20
_TOLERANCE = 1e-4
_CHUNK = 64


class Choices(NamedTuple):
    signals: Floats32
    """(choices, signals, candidates)"""
    log_count: Floats32
    """(choices, candidates) The log of how many items a candidate stands for."""
    chosen: Floats32
    """(choices, candidates) Shares that add up to 1."""
    situation: Floats
    """(choices, situations)"""
    importance: Floats
    """(choices,)"""

    def scores(self, weights: Floats) -> Floats32:
        blended = (self.situation @ weights).astype(np.float32)
        return (blended[:, None, :] @ self.signals)[:, 0]


class Belief(NamedTuple):
    """A Gaussian over the weights."""

    weights: Floats
    """(situations, signals)"""
    precision: Floats
    """Over the flattened weights."""

    @classmethod
    def prior(cls) -> Self:
        count = len(SITUATIONS)
        between = SHARED_SD**2 + SITUATION_SD**2 * np.eye(count)
        precision = np.kron(np.linalg.inv(between), np.eye(len(DEFAULTS)))
        return cls(np.tile(DEFAULTS, (count, 1)), precision.astype(np.float64))


def fit_weights(choices: Choices, prior: Belief, start: Floats) -> Belief:
    """The posterior's mode within the bounds, and its curvature. `start` must be within them."""

    def objective(weights: Floats) -> tuple[float, Floats32]:
        losses, shares = log_losses(choices, weights)
        away = (weights - prior.weights).ravel()
        return float(choices.importance @ losses + away @ prior.precision @ away / 2), shares

    weights = start
    value, shares = objective(weights)
    for _ in range(_MAX_STEPS):
        gradient, hessian = _derivatives(choices, shares)
        gradient += prior.precision @ (weights - prior.weights).ravel()
        hessian += prior.precision
        step = _newton_step(gradient, hessian, weights)
        for length in 0.5 ** np.arange(12):
            new_value, shares = objective(weights + length * step)
            if new_value < value:
                break
        else:
            break
        weights = np.clip(weights + length * step, FLOORS, CEILINGS)
        gain, value = value - new_value, new_value
        if gain < _TOLERANCE * value:
            break
    return Belief(weights, hessian)


def log_losses(choices: Choices, weights: Floats) -> tuple[Floats, Floats32]:
    """Each choice's loss, and each candidate's share of the softmax."""
    scores = choices.scores(weights) + choices.log_count
    scores -= scores.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(scores, -40))  # denormal numbers would be slow
    total = shares.sum(axis=1)
    losses = np.log(total, dtype=np.float64) - (scores * choices.chosen).sum(axis=1)
    return losses, shares / total[:, None]


def _derivatives(choices: Choices, shares: Floats32) -> tuple[Floats, Floats]:
    """Of the summed loss, by the flattened weights."""
    situations, signals = choices.situation.shape[1], choices.signals.shape[1]
    gradient = np.zeros((situations, signals))
    hessian = np.zeros((situations**2, signals**2))
    for start in range(0, len(shares), _CHUNK):
        part = slice(start, start + _CHUNK)
        blend, share = choices.situation[part], shares[part]
        centred = choices.signals[part] - choices.signals[part] @ share[:, :, None]
        weighted = blend * choices.importance[part, None]
        gradient -= weighted.T @ (centred @ choices.chosen[part, :, None])[:, :, 0]
        covariance = (centred * share[:, None, :]) @ centred.transpose(0, 2, 1)
        pairs = weighted[:, :, None] * blend[:, None, :]
        hessian += pairs.reshape(len(blend), -1).T @ covariance.reshape(len(blend), -1)
    blocks = hessian.reshape(situations, situations, signals, signals).transpose(0, 2, 1, 3)
    return gradient.ravel(), blocks.reshape(gradient.size, gradient.size)


def _newton_step(gradient: Floats, hessian: Floats, weights: Floats) -> Floats:
    """The minimum of the quadratic, as a bounded least-squares problem."""
    root = scipy.linalg.cholesky(hessian)
    target = -scipy.linalg.solve_triangular(root, gradient, trans="T")
    bounds = (FLOORS - weights).ravel(), (CEILINGS - weights).ravel()
    return scipy.optimize.lsq_linear(root, target, bounds, method="bvls").x.reshape(weights.shape)
