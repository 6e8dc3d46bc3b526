"""The weights under which the choices are most likely: Newton's method, with floors."""

import numpy as np
import scipy.linalg
import scipy.optimize

from app.model.arrays import Floats, Floats32
from app.model.ranking.choices import Choices
from app.model.ranking.signals import DEFAULTS, FLOORS, SITUATIONS

SHARED_SD = 1.0
SITUATION_SD = 0.3
_MAX_STEPS = 20
_CHUNK = 128


def fit_weights(choices: Choices, start: Floats) -> Floats:
    count = len(SITUATIONS)
    between = SHARED_SD**2 + SITUATION_SD**2 * np.eye(count)
    precision = np.kron(np.linalg.inv(between), np.eye(len(DEFAULTS)))
    default, floors = np.tile(DEFAULTS, count), np.tile(FLOORS, count)

    def objective(weights: Floats) -> tuple[float, Floats32]:
        losses, shares = log_losses(choices, weights.reshape(count, -1))
        away = weights - default
        return choices.importance @ losses + away @ precision @ away / 2, shares

    weights = start.ravel()
    value, shares = objective(weights)
    for _ in range(_MAX_STEPS):
        gradient, hessian = _derivatives(choices, shares)
        step = _newton_step(
            gradient + precision @ (weights - default), hessian + precision, floors - weights
        )
        for length in 0.5 ** np.arange(12):
            new_value, shares = objective(weights + length * step)
            if new_value < value:
                break
        else:
            break
        weights, gain, value = weights + length * step, value - new_value, new_value
        if gain < 1e-4 * value:
            break
    return weights.reshape(count, -1)


def log_losses(choices: Choices, weights: Floats) -> tuple[Floats, Floats32]:
    blended = (choices.situation @ weights).astype(np.float32)
    scores = (blended[:, None, :] @ choices.signals)[:, 0] + choices.log_count
    scores -= scores.max(axis=1, keepdims=True)
    shares = np.exp(np.maximum(scores, -40))
    total = shares.sum(axis=1)
    losses = np.log(total, dtype=np.float64) - (scores * choices.chosen).sum(axis=1)
    return losses, shares / total[:, None]


def _derivatives(choices: Choices, shares: Floats32) -> tuple[Floats, Floats]:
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


def _newton_step(gradient: Floats, hessian: Floats, least: Floats) -> Floats:
    root = scipy.linalg.cholesky(hessian)
    target = -scipy.linalg.solve_triangular(root, gradient, trans="T")
    return scipy.optimize.lsq_linear(root, target, (least, np.inf), method="bvls").x
