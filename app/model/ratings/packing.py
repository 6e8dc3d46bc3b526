"""Users' states as they are stored: the mean, half of the covariance, and then the rest."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from app.model.arrays import Ints
from app.model.ratings.filter import RatingStates
from app.model.ratings.kernels.matrices import padded_width
from app.model.ratings.parameters import RatingModel


def pack_states(model: RatingModel, states: RatingStates) -> list[bytes]:
    size, (mean, covariance, *rest, time_us) = model.dynamics.size, states
    half = covariance.reshape(len(mean), -1).take(_positions(size)[0], axis=1)
    columns = mean[:, :size], half, *rest, time_us.view(np.float64)[:, None]
    return [row.tobytes() for row in np.concatenate(columns, axis=1)]


def unpack_states(model: RatingModel, packed: Sequence[bytes]) -> RatingStates:
    rows = np.frombuffer(bytes(8).join([*packed, b""])).reshape(len(packed), -1)
    *floats, time_us = (rows.take(at, axis=1) for at in _positions(model.dynamics.size)[1])
    return RatingStates._make([*floats, time_us.view(np.int64)])


@cache
def _positions(size: int) -> tuple[Ints, list[Ints]]:
    """Where the stored half lies in a padded covariance, and where each field lies in a stored
    row. Padding lies at -1, in the zero that `unpack_states` appends."""
    width, (rows, columns) = padded_width(size), np.triu_indices(size)
    mean, covariance = np.full(width, -1), np.full((width, width), -1)
    mean[:size] = np.arange(size)
    covariance[rows, columns] = covariance[columns, rows] = size + np.arange(len(rows))
    rest = size + len(rows) + np.arange(5)
    return rows * width + columns, [mean, covariance, rest[:2], rest[2:4], rest[4]]
