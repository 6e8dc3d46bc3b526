"""EASE (Steck, 2019): a ridge regression of each item on all the others in a user's history.

    B = I - P / diag(P),    P = inverse(X'WX + ridge I)

As in GF-CF (Shen et al., 2021), B also gets a share of the projection on X's main singular
vectors. It reads no order, so it is learned only where the log has little: baskets, or no
times at all. Only the commonest items take part, and only the largest coefficients are kept, so
that its cost does not grow with the catalogue.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.sparse

from app.model.arrays import Floats32, Ints, Ints32
from app.model.compiled import kernel
from app.model.items.embeddings import SHRINKAGE
from app.model.svd import column_embeddings

MIN_BASKET_SHARE = 0.5
MAX_ITEMS, KEPT = 2000, 1_000_000
RIDGE = 2.0
"""In units of the mean number of items that a user has."""
LOW_PASS, RANK = 0.25, 32


class Ease(NamedTuple):
    starts: Ints
    """(items + 1,) Item `i` adds to the scores of `starts[i]:starts[i + 1]`."""
    items: Ints32
    coefficients: Floats32

    @classmethod
    def empty(cls) -> Self:
        return cls(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0, np.float32))

    @classmethod
    def learn(cls, had: scipy.sparse.csr_array, random: np.random.Generator) -> Self:
        """`had` is (users, items)."""
        people = np.bincount(had.indices, minlength=had.shape[1])
        common = np.argsort(-people, kind="stable")[:MAX_ITEMS]
        common = np.sort(common[people[common] > 1])
        if len(common) < 2:
            return cls.empty()
        chosen = had[:, common]
        degrees = had.sum(axis=1)
        gram = (chosen.T @ (chosen * user_weights(degrees)[:, None]).tocsr()).toarray()
        gram[np.diag_indices_from(gram)] += RIDGE * had.nnz / had.shape[0]
        inverse = _inverse(gram)
        inverse /= -inverse.diagonal().copy()
        inverse += LOW_PASS * _projection(chosen, degrees, random)
        np.fill_diagonal(inverse, 0)
        sizes = np.abs(inverse)
        least = np.partition(sizes.ravel(), -KEPT)[-KEPT] if sizes.size > KEPT else 0
        rows, columns = np.nonzero(sizes > least)
        starts = np.searchsorted(common[rows], np.arange(had.shape[1] + 1))
        return cls(starts, common[columns].astype(np.int32), inverse[rows, columns])

    def scores(self, items: Ints32, weights: Floats32, item_count: int) -> Floats32:
        """(items,) Roughly the chance that a user who has these items has each of the others."""
        return _sum_rows(self, items, weights, max(item_count, len(self.starts)))[:item_count]


def user_weights(degrees: Floats32) -> Floats32:
    """A user with many items makes many pairs, each of which says less."""
    return np.asarray(np.sqrt(degrees.mean() / np.maximum(degrees, 1)))


def _projection(
    had: scipy.sparse.csr_array, user_degrees: Floats32, random: np.random.Generator
) -> Floats32:
    """(items, items) It passes the smoothest part of a user's row, normalised by degree."""
    by_user, by_item = (user_degrees + SHRINKAGE) ** -0.5, (had.sum(axis=0) + SHRINKAGE) ** -0.25
    vectors = column_embeddings((had * by_user[:, None] * by_item).tocsr(), RANK, random)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=0), 1e-30)
    return np.asarray((vectors * by_item[:, None]) @ (vectors / by_item[:, None]).T)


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
