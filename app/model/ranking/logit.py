"""The weights under which choices are most likely: Newton's method, within bounds."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.optimize

from app.model.arrays import Floats, Floats32
from app.model.features.feature import Feature
from app.model.features.registry import FEATURES
from app.model.ranking.choices import Choices
from app.model.ranking.segments import SEGMENTS

SHARED_SD = 1.0
"""How far a feature's weight is expected to lie from its default."""
SEGMENT_SD = 0.3
"""How far one segment's weight is expected to lie from the others'."""
_MAX_STEPS = 20
_TOLERANCE = 1e-4
_CHUNK = 64


class Gaussian(NamedTuple):
    """A Gaussian over the weights."""

    mean: Floats
    """(segments, features)"""
    precision: Floats
    """Over the flattened weights."""

    @classmethod
    def prior(cls, features: Sequence[Feature] = FEATURES, segments: int = len(SEGMENTS)) -> Self:
        between = SHARED_SD**2 + SEGMENT_SD**2 * np.eye(segments)
        precision = np.kron(np.linalg.inv(between), np.eye(len(features)))
        mean = np.tile([feature.default for feature in features], (segments, 1))
        return cls(mean, precision.astype(np.float64))


def fit_weights(
    choices: Choices, prior: Gaussian, features: Sequence[Feature] = FEATURES
) -> Gaussian:
    """The posterior's mode within the features' bounds, and its curvature."""
    floors, ceilings = np.array([(each.floor, each.ceiling) for each in features]).T

    def objective(weights: Floats) -> tuple[float, Floats32]:
        losses, softmax = log_losses(choices, weights)
        away = (weights - prior.mean).ravel()
        return float(choices.importance @ losses + away @ prior.precision @ away / 2), softmax

    weights = prior.mean
    value, softmax = objective(weights)
    for _ in range(_MAX_STEPS):
        gradient, hessian = _derivatives(choices, softmax)
        gradient += prior.precision @ (weights - prior.mean).ravel()
        hessian += prior.precision
        step = _newton_step(gradient, hessian, floors - weights, ceilings - weights)
        for length in 0.5 ** np.arange(12):
            new_value, softmax = objective(weights + length * step)
            if new_value < value:
                break
        else:
            break
        weights = np.clip(weights + length * step, floors, ceilings)
        gain, value = value - new_value, new_value
        # A step that overshoots may gain little, far from the mode.
        if max(gain, float(-gradient @ step.ravel()) / 100) < _TOLERANCE * value:
            break
    return Gaussian(weights, hessian)


def log_losses(choices: Choices, weights: Floats) -> tuple[Floats, Floats32]:
    """Each choice's loss, and each candidate's share of the softmax."""
    scores = choices.scores(weights) + choices.log_count
    scores -= scores.max(axis=1, keepdims=True)
    softmax = np.exp(np.maximum(scores, -40))  # denormal numbers would be slow
    total = softmax.sum(axis=1)
    losses = np.log(total, dtype=np.float64) - (scores * choices.chosen).sum(axis=1)
    return losses, softmax / total[:, None]


def _derivatives(choices: Choices, softmax: Floats32) -> tuple[Floats, Floats]:
    """Of the summed loss, by the flattened weights."""
    segments, features = choices.shares.shape[1], choices.features.shape[1]
    gradient = np.zeros((segments, features))
    hessian = np.zeros((segments**2, features**2))
    for start in range(0, len(softmax), _CHUNK):
        part = slice(start, start + _CHUNK)
        blend, share = choices.shares[part], softmax[part]
        centred = choices.features[part] - choices.features[part] @ share[:, :, None]
        weighted = blend * choices.importance[part, None]
        gradient -= weighted.T @ (centred @ choices.chosen[part, :, None])[:, :, 0]
        covariance = (centred * share[:, None, :]) @ centred.transpose(0, 2, 1)
        pairs = weighted[:, :, None] * blend[:, None, :]
        hessian += pairs.reshape(len(blend), -1).T @ covariance.reshape(len(blend), -1)
    blocks = hessian.reshape(segments, segments, features, features).transpose(0, 2, 1, 3)
    return gradient.ravel(), blocks.reshape(gradient.size, gradient.size)


def _newton_step(gradient: Floats, hessian: Floats, least: Floats, most: Floats) -> Floats:
    """The minimum of the quadratic, for a step within these bounds.

    It is the bounded point nearest the plain Newton step, in the Hessian's metric. That is a least
    distance problem, which reduces to NNLS (Lawson and Hanson, 1974, chapter 23).
    """
    root = scipy.linalg.cholesky(hessian)
    inverse_root = scipy.linalg.solve_triangular(root, np.eye(len(root)))
    plain = -inverse_root @ (gradient @ inverse_root)
    excess = np.concatenate([least.ravel() - plain, plain - most.ravel()])
    bounds = np.column_stack([np.vstack([inverse_root, -inverse_root]), excess])
    bounds, target = bounds[np.isfinite(excess)].T, np.append(np.zeros(len(root)), 1)
    residual = bounds @ scipy.optimize.nnls(bounds, target)[0] - target
    step: Floats = plain - inverse_root @ residual[:-1] / residual[-1]
    return step.reshape(least.shape)
