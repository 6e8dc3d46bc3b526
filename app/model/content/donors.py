"""Each item that the retrain did not learn borrows from the learned items most like it."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats32, Ints, Ints32, Mask, joined_columns
from app.model.content.index import Vectors

DONORS = 12
_MIN_COSINE = 0.05
_SHARPNESS = 2
"""A donor's share is this power of its cosine."""


class Donors(NamedTuple):
    items: Ints
    """The items that have donors, in order."""
    donors: Ints32
    """(items, DONORS)"""
    shares: Floats32
    """(items, DONORS) Each row adds up to 1."""

    @classmethod
    def none(cls) -> Self:
        shape = (0, DONORS)
        return cls(np.zeros(0, np.int64), np.zeros(shape, np.int32), np.zeros(shape, np.float32))

    @classmethod
    def find(cls, vectors: Vectors, items: Ints, is_learned: Mask) -> Self:
        """For those of these items, which are in order, that resemble any learned item."""
        donors, cosines = vectors.closest(items, is_learned, DONORS)
        has_any = cosines[:, 0] > _MIN_COSINE
        shares = cosines[has_any] ** _SHARPNESS
        return cls(items[has_any], donors[has_any], shares / shares.sum(axis=1, keepdims=True))

    def replaced(self, items: Ints, new: "Donors") -> "Donors":
        """With `new` in the place of whatever these items had."""
        kept = ~np.isin(self.items, items)
        joined = Donors._make(joined_columns(self.take(kept), new))
        return joined.take(np.argsort(joined.items, kind="stable"))

    def take(self, which: Array) -> "Donors":
        return Donors._make(column[which] for column in self)

    def blend(self, rows: Array) -> Array:
        """(items, columns) The weighted mean of each item's donors' rows."""
        blended = np.zeros((len(self.items), rows.shape[1]), rows.dtype)
        for donor, share in zip(self.donors.T, self.shares.T, strict=True):
            blended += share[:, None] * rows[donor]
        return blended
