"""EASE (Steck, 2019): a ridge regression of each item on all the others in a user's history.

    B = I - P / diag(P),    P = inverse(X'X + ridge I)

It reads no order, so it is learned only where the log has little: baskets, or no times at all.
Only the commonest items take part, and each keeps its largest coefficients, so that its cost does
not grow with the catalogue.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.sparse

from app.model.arrays import Floats32, Ints, Ints32
from app.model.compiled import kernel

MIN_BASKET_SHARE = 0.5
MAX_ITEMS, KEPT = 3000, 200
RIDGE = 2.0
"""In units of the mean number of items that a user has."""


class Ease(NamedTuple):
    starts: Ints
    """(items + 1,) Item `i` adds to the scores of `starts[i]:starts[i + 1]`."""
    items: Ints32
    coefficients: Floats32

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))

    @classmethod
    def learn(cls, had: scipy.sparse.csr_array) -> Self:
        """`had` is (users, items)."""
        people = np.bincount(had.indices, minlength=had.shape[1])
        common = np.argsort(-people, kind="stable")[:MAX_ITEMS]
        common = np.sort(common[people[common] > 1])
        if len(common) < 2:
            return cls.empty()
        chosen = had[:, common]
        gram = (chosen.T @ chosen).toarray()
        gram[np.diag_indices_from(gram)] += RIDGE * had.nnz / had.shape[0]
        inverse = _inverse(gram)
        inverse /= -inverse.diagonal().copy()
        np.fill_diagonal(inverse, 0)
        kept = min(KEPT, len(common) - 1)
        largest = np.argpartition(-np.abs(inverse), kept - 1, axis=1)[:, :kept]
        sizes = np.zeros(had.shape[1] + 1, np.int64)
        sizes[common + 1] = kept
        coefficients = np.take_along_axis(inverse, largest, 1)
        return cls(np.cumsum(sizes), common[largest].astype(np.int32).ravel(), coefficients.ravel())

    def scores(self, items: Ints32, weights: Floats32, item_count: int) -> Floats32:
        """(items,) Roughly the chance that a user who has these items has each of the others."""
        return _sum_rows(self, items, weights, max(item_count, len(self.starts)))[:item_count]


def _inverse(matrix: Floats32) -> Floats32:
    """Of a positive definite matrix, by its Cholesky factor."""
    factor = scipy.linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
    lower = scipy.linalg.lapack.spotri(factor, lower=True, overwrite_c=True)[0]
    return np.ascontiguousarray(lower + np.tril(lower, -1).T)


@kernel
def _sum_rows(ease: Ease, rows: Ints32, weights: Floats32, size: int) -> Floats32:
    scores = np.zeros(size, np.float32)
    for k, item in enumerate(rows):
        if item < len(ease.starts) - 1:
            for n in range(np.uint64(ease.starts[item]), np.uint64(ease.starts[item + 1])):
                scores[np.uint32(ease.items[n])] += weights[k] * ease.coefficients[n]
    return scores
