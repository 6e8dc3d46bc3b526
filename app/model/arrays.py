"""Names for the kinds of array that the model passes round."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Ints = NDArray[np.int64]
Ints32 = NDArray[np.int32]
Mask = NDArray[np.bool_]
Array = NDArray[Any]


def with_room(array: Array, rows: int, axis: int = 0) -> Array:
    """The array itself if it has this many rows, or else a copy padded with zeros.

    The copy has an eighth to spare, so that adding items one at a time stays cheap.
    """
    if array.shape[axis] >= rows:
        return array
    padding = [(0, 0)] * array.ndim
    padding[axis] = (0, rows + rows // 8 + 64 - array.shape[axis])
    return np.pad(array, padding)


def joined_columns(*tables: tuple[Any, ...]) -> list[Array]:
    """The columns of several tables of one kind, each table's rows after the last one's."""
    return [np.concatenate(parts) for parts in zip(*tables, strict=True)]
