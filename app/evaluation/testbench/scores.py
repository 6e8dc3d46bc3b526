"""How far an estimate is from the truth.

Ratings identify the factors only up to a linear map: tastes M x and items M⁻ᵀ v give the same
ones. So tastes and V are each compared after the map that aligns them best, and A and the
variances after that of the tastes.
"""

from typing import NamedTuple

import numpy as np

from app.evaluation.testbench.world import Factors
from app.model.arrays import Floats


class Errors(NamedTuple):
    """Each a root mean square over its entries; NaN where a method has no such parameter."""

    tensor: float
    tastes: float
    items: float
    transition: float = np.nan
    initial_variance: float = np.nan
    process_variance: float = np.nan
    noise_variance: float = np.nan


def measure(found: Factors, truth: Factors) -> Errors:
    to_truth = alignment(found, truth)
    back = np.linalg.pinv(to_truth)
    errors = Errors(
        tensor=tensor_error(found, truth),
        tastes=_rms(found.tastes @ to_truth.T - truth.tastes),
        items=_rms(found.items @ np.linalg.lstsq(found.items, truth.items)[0] - truth.items),
    )
    if found.dynamics is None or truth.dynamics is None:
        return errors

    def variance_error(covariance: Floats, wanted: Floats) -> float:
        return float(abs(np.trace(to_truth @ covariance @ to_truth.T - wanted))) / len(wanted)

    learned, true = found.dynamics, truth.dynamics
    return errors._replace(
        transition=_rms(to_truth @ learned.transition @ back - true.transition),
        initial_variance=variance_error(learned.initial_covariance, true.initial_covariance),
        process_variance=variance_error(learned.process_noise, true.process_noise),
        noise_variance=abs(found.noise_variance - truth.noise_variance),
    )


def alignment(found: Factors, truth: Factors) -> Floats:
    """The M for which M x is nearest the true taste, over all users and steps."""
    estimated, true = (each.tastes.reshape(-1, each.tastes.shape[-1]) for each in (found, truth))
    return np.linalg.lstsq(estimated, true)[0].T.astype(float)


def tensor_error(found: Factors, truth: Factors) -> float:
    """Over every user, item and step. The difference has low rank, so it is never formed."""
    user_ones, item_ones = np.ones(truth.tastes.shape[:2]), np.ones(len(truth.items))
    left = np.dstack([found.tastes, found.user_biases * user_ones, user_ones, -truth.tastes])
    left = left.reshape(user_ones.size, -1)
    right = np.column_stack([found.items, item_ones, found.item_biases * item_ones, truth.items])
    squares = np.sum((left.T @ left) * (right.T @ right))
    return float(np.sqrt(max(squares, 0) / (len(left) * len(right))))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))
