"""The forms in which a group gives its values for the whole catalogue, without listing them.

Each form can give the values of a few items, for training, and add its weighted sum to the
scores of all, for a list.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np

from app.model.arrays import Array, Floats32, Ints, Ints32
from app.model.compiled import kernel
from app.model.item_table import slot_of, slots_for


class Values(Protocol):
    def at(self, items: Ints) -> Floats32:
        """(features, items)"""

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        """Add `weights @ self.at(every item)` to `scores`."""


class PerItem(NamedTuple):
    """Values that a function works out from arrays by item."""

    columns: Callable[[Ints | slice], Floats32]
    """Returns (features, items) for an index into such arrays."""
    support: Callable[[int], Ints] | None = None
    """Given the number of items, returns those whose values may not be zero."""

    def at(self, items: Ints) -> Floats32:
        return self.columns(items)

    def add_to(self, scores: Floats32, weights: Floats32) -> None:
        if self.support and 4 * len(items := self.support(len(scores))) < len(scores):
            scores[items] += weights @ self.columns(items)
        else:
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
        vectors, query = self.vectors[: len(scores)], weights @ self.queries
        is_short = len(query) == 1  # and numpy would not hand it to BLAS
        scores[: len(vectors)] += vectors[:, 0] * query if is_short else vectors @ query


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
    with suppress(IndexError):
        # `take` is the quicker, but would first copy an array that is not stored by rows.
        return np.asarray(array.take(items, 0) if array.flags.c_contiguous else array[items])
    if not len(array):
        return np.zeros((len(items), *array.shape[1:]), array.dtype)
    is_past = items >= len(array)
    rows = array[items * ~is_past]
    rows[is_past] = 0
    return np.asarray(rows)


@kernel
def _look_up(listed: Ints32, values: Floats32, wanted: Ints) -> Floats32:
    size, items = 0, np.zeros(len(listed) + 1, np.int32)
    for k in range(len(listed)):
        size, items[k + 1] = max(size, listed[k] + 1), listed[k]
    table = np.zeros(slots_for(len(listed), size), np.int32)
    for k in range(len(listed)):
        table[slot_of(table, items, listed[k])] = k + 1
    found = np.zeros((values.shape[1], len(wanted)), np.float32)
    for n in range(len(wanted)):
        place = table[slot_of(table, items, wanted[n])] if wanted[n] < size else 0
        for f in range(values.shape[1] if place else 0):
            found[f, n] = values[place - 1, f]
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
