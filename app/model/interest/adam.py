"""AdamW (Loshchilov and Hutter, 2019) that moves only the rows with a gradient."""

import numpy as np

from app.model.arrays import Floats32, Ints, Mask
from app.model.compiled import kernel
from app.model.interest.gradient import Rows

MOMENTUM = 0.9
SQUARES_MOMENTUM = 0.99


class Adam:
    """The optimiser of one matrix, which it changes in place."""

    def __init__(self, matrix: Floats32, decay: float) -> None:
        self._matrix, self._decay, self._steps = matrix, decay, 0
        self._gradient, self._mean, self._squares = np.zeros((3, *matrix.shape), np.float32)
        self._pending = np.zeros(len(matrix), np.bool_)

    def step(self, parts: list[Rows], rate: float) -> None:
        """Take one step against the sum of these parts of a gradient."""
        self._steps += 1
        for rows, values in parts:
            _add(self._gradient, self._pending, rows, values)
        unbiased = (1 - SQUARES_MOMENTUM**self._steps) ** 0.5 / (1 - MOMENTUM**self._steps)
        _move(
            self._matrix,
            self._gradient,
            self._mean,
            self._squares,
            self._pending,
            np.concatenate([part.rows for part in parts]),
            np.float32(rate * unbiased),
            np.float32(1 - rate * self._decay),
        )


@kernel
def _add(gradient: Floats32, pending: Mask, rows: Ints, values: Floats32) -> None:
    for n, row in enumerate(rows):
        pending[row] = True
        for d in range(values.shape[1]):
            gradient[row, d] += values[n, d]


@kernel
def _move(
    matrix: Floats32,
    gradient: Floats32,
    mean: Floats32,
    squares: Floats32,
    pending: Mask,
    rows: Ints,
    rate: np.float32,
    kept: np.float32,
) -> None:
    """Update each pending row once, and clear its gradient."""
    for row in rows:
        if not pending[row]:
            continue
        pending[row] = False
        for d in range(matrix.shape[1]):
            # The small constant keeps both averages out of the slow, denormal range.
            slope = gradient[row, d] + np.float32(1e-15)
            gradient[row, d] = 0
            mean[row, d] += np.float32(1 - MOMENTUM) * (slope - mean[row, d])
            squares[row, d] += np.float32(1 - SQUARES_MOMENTUM) * (slope * slope - squares[row, d])
            step = mean[row, d] / (np.sqrt(squares[row, d]) + np.float32(1e-6))
            matrix[row, d] = kept * matrix[row, d] - rate * step
