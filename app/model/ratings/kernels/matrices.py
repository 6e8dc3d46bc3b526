"""Linear algebra on small matrices, in place, for the kernels.

Rows are padded with zeros to a multiple of `VECTOR_WIDTH`, and `size` says how many are in use.
"""

import numpy as np

from app.model.arrays import Floats
from app.model.compiled import inlined
from app.model.ratings.kernels.simd import VECTOR_WIDTH, add_scaled, load, store, zeros


def padded_width(size: int) -> int:
    return -(-size // VECTOR_WIDTH) * VECTOR_WIDTH


def pad(matrices: Floats, width: int) -> Floats:
    """Square matrices, in the top left corner of larger ones."""
    size = matrices.shape[-1]
    result = np.zeros((*matrices.shape[:-2], width, width))
    result[..., :size, :size] = matrices
    return result


@inlined
def multiply(left: Floats, right: Floats, out: Floats, size: int) -> None:
    """out = left @ right. Two rows at a time, so that one sum need not wait for the other."""
    for block in range(0, out.shape[1], VECTOR_WIDTH):
        for row in range(0, size, 2):
            upper, lower = zeros(), zeros()
            for inner in range(np.uint64(size)):
                values = load(right, (inner, block))
                upper = add_scaled(upper, left[np.uint64(row), inner], values)
                lower = add_scaled(lower, left[np.uint64(row + 1), inner], values)
            store(out, (row, block), upper)
            store(out, (row + 1, block), lower)


@inlined
def combine_rows(weights: Floats, matrix: Floats, out: Floats, size: int) -> None:
    """out = weights @ matrix"""
    for block in range(0, len(out), VECTOR_WIDTH):
        total = zeros()
        for row in range(np.uint64(size)):
            total = add_scaled(total, weights[row], load(matrix, (row, block)))
        store(out, (block,), total)


@inlined
def add_outer(matrix: Floats, scale: float, left: Floats, right: Floats, size: int) -> None:
    """matrix += scale * outer(left, right)"""
    for block in range(0, len(right), VECTOR_WIDTH):
        values = add_scaled(zeros(), scale, load(right, (block,)))
        for row in range(np.uint64(size)):
            store(matrix, (row, block), add_scaled(load(matrix, (row, block)), left[row], values))


@inlined
def add_vector(vector: Floats, scale: float, other: Floats) -> None:
    """vector += scale * other"""
    for block in range(0, len(vector), VECTOR_WIDTH):
        store(vector, (block,), add_scaled(load(vector, (block,)), scale, load(other, (block,))))


@inlined
def add_matrix(matrix: Floats, scale: float, other: Floats, size: int) -> None:
    """matrix += scale * other"""
    for block in range(0, matrix.shape[1], VECTOR_WIDTH):
        for row in range(size):
            at = (row, block)
            store(matrix, at, add_scaled(load(matrix, at), scale, load(other, at)))


@inlined
def copy_vector(source: Floats, out: Floats) -> None:
    for block in range(0, len(out), VECTOR_WIDTH):
        store(out, (block,), load(source, (block,)))


@inlined
def copy_matrix(source: Floats, out: Floats, size: int) -> None:
    for block in range(0, out.shape[1], VECTOR_WIDTH):
        for row in range(size):
            store(out, (row, block), load(source, (row, block)))


@inlined
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for index in range(np.uint64(size)):
        total += left[index] * right[index]
    return total
