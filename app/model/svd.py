"""A truncated SVD by randomised subspace iteration (Halko, Martinsson and Tropp, 2011)."""

import numpy as np
from scipy.sparse import csr_array

from app.model.arrays import Array, Floats

_OVERSAMPLING, _SWEEPS = 16, 4
"""An exact SVD ranked no better than these on the shared logs."""


def column_embeddings(matrix: csr_array, count: int, random: np.random.Generator) -> Array:
    """(columns, count) The rows of V S, in the matrix's own type; zeros past its rank.

    >>> matrix = csr_array(np.diag([3.0, 1.0, 2.0]))
    >>> abs(column_embeddings(matrix, 2, np.random.default_rng(0))).round(6).tolist()
    [[3.0, 0.0], [0.0, 0.0], [0.0, 2.0]]
    """
    width = min(count + _OVERSAMPLING, *matrix.shape)
    basis = random.standard_normal((matrix.shape[0], width), np.float32).astype(matrix.dtype)
    for _ in range(_SWEEPS):
        basis = matrix @ (matrix.T @ basis)
        power, axes = _principal_axes(basis)
        basis = basis @ (axes / np.sqrt(power)).astype(matrix.dtype)
    columns = matrix.T @ basis
    columns = columns @ _principal_axes(columns)[1][:, :count].astype(matrix.dtype)
    return np.pad(columns, ((0, 0), (0, count - columns.shape[1])))


def _principal_axes(rows: Array) -> tuple[Floats, Floats]:
    """The sum of squares along each axis, largest first, without those lost in rounding."""
    power, axes = np.linalg.eigh((rows.T @ rows).astype(np.float64))
    kept = np.flatnonzero(power > 1e-6 * power.max(initial=0))[::-1]
    return power[kept], axes[:, kept]
