"""Beliefs as they are stored: little-endian, without padding, and half of each covariance."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from app.model.arrays import Ints
from app.model.ratings.filter import Beliefs
from app.model.ratings.parameters import RatingModel
from app.model.ratings.small import padded_width

_TRAILER = 5
"""The noise level, the contrast and the time follow the mean and the covariance."""


def pack_beliefs(model: RatingModel, beliefs: Beliefs) -> list[bytes]:
    size, users = model.dynamics.size, len(beliefs.mean)
    columns = (
        beliefs.mean[:, :size],
        beliefs.covariance.reshape(users, -1).take(_triangle(size)[0], axis=1),
        beliefs.noise_level,
        beliefs.contrast,
        beliefs.time_us.view(np.float64)[:, None],
    )
    return [row.tobytes() for row in np.concatenate(columns, axis=1)]


def unpack_beliefs(model: RatingModel, packed: Sequence[bytes]) -> Beliefs:
    size = model.dynamics.size
    rows = np.zeros((len(packed), len(packed[0]) // 8 + 1))  # the last column pads
    rows[:, :-1] = np.frombuffer(b"".join(packed)).reshape(len(packed), -1)
    _, mean_at, covariance_at = _triangle(size)
    trailer = rows[:, -1 - _TRAILER : -1]
    return Beliefs(
        rows.take(mean_at, axis=1),
        rows.take(covariance_at, axis=1),
        trailer[:, :2].copy(),
        trailer[:, 2:4].copy(),
        trailer[:, 4].copy().view(np.int64),
    )


@cache
def _triangle(size: int) -> tuple[Ints, Ints, Ints]:
    """Where the stored half lies in a padded covariance; and where in a stored row each entry of
    a padded mean and covariance lies."""
    width = padded_width(size)
    rows, columns = np.triu_indices(size)
    mean_at, covariance_at = np.full(width, -1), np.full((width, width), -1)
    mean_at[:size] = np.arange(size)
    covariance_at[rows, columns] = covariance_at[columns, rows] = size + np.arange(len(rows))
    return rows * width + columns, mean_at, covariance_at
