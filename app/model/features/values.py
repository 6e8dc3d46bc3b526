"""The forms in which a group gives its values for the whole catalogue, without listing them.

Each form can give the values of a few items, for training, and add its weighted sum to the
scores of all, for a list.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from app.model.arrays import Array, Floats32, Ints, Ints32
from app.model.compiled import kernel


class Values(Protocol):
    def at(self, items: Ints) -> Floats32:
        """(features, items)"""

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        """Add `weights @ self.at(every item)` to `scores`."""


class PerItem(NamedTuple):
    """Values that a function works out from arrays by item."""

    columns: Callable[[Ints | slice], Floats32]
    """Returns (features, items) for an index into such arrays."""

    def at(self, items: Ints) -> Floats32:
        return self.columns(items)

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        scores += weights @ self.columns(slice(len(scores)))


class DotProducts(NamedTuple):
    """Each feature is a query vector times the item's vector, or zero if it has none."""

    queries: Floats32
    """(features, dimensions)"""
    vectors: Floats32
    """(items, dimensions)"""

    def at(self, items: Ints) -> Floats32:
        return self.queries @ rows_or_zeros(self.vectors, items).T

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        scores[: len(self.vectors)] += np.dot(self.vectors[: len(scores)], weights @ self.queries)


class Sparse(NamedTuple):
    """Values for some items, each listed once, and zero for the rest."""

    items: Ints32
    values: Floats32
    """(items, features)"""

    def at(self, items: Ints) -> Floats32:
        return _look_up(self.items, self.values, items)

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        _scatter(self.items, self.values, weights, scores)


def rows_or_zeros(array: Array, items: Ints) -> Array:
    """
    >>> rows_or_zeros(np.array([1.0, 2.0]), np.array([1, 5])).tolist()
    [2.0, 0.0]
    """
    if not len(array):
        return np.zeros((len(items), *array.shape[1:]), array.dtype)
    is_past = items >= len(array)
    rows = array[items * ~is_past]
    rows[is_past] = 0
    return np.asarray(rows)


@kernel
def _look_up(listed: Ints32, values: Floats32, wanted: Ints) -> Floats32:
    size = 0
    for item in wanted:
        size = max(size, item + 1)
    place = np.zeros(size, np.int32)  # one more than the row, so that zero means none
    for k in range(len(listed)):
        if listed[k] < size:
            place[listed[k]] = k + 1
    found = np.zeros((values.shape[1], len(wanted)), np.float32)
    for n in range(len(wanted)):
        for f in range(values.shape[1] if place[wanted[n]] else 0):
            found[f, n] = values[place[wanted[n]] - 1, f]
    return found


@kernel
def _scatter(listed: Ints32, values: Floats32, weights: Floats32, scores: Floats32) -> None:
    for k in range(len(listed)):
        item = np.uint32(listed[k])
        if item < len(scores):
            total = np.float32(0)
            for f in range(len(weights)):
                total += weights[f] * values[k, f]
            scores[item] += total
