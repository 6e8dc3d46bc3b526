"""Item embeddings from a truncated SVD of who has had what, normalised by degree."""

import numpy as np
import scipy.sparse

from app.model.arrays import Floats32
from app.model.log import Log
from app.model.scales import MAX_LIKING
from app.model.svd import column_embeddings

DIMENSIONS = 32
"""56 ranked no better on the shared logs."""
SHRINKAGE = 20.0
"""Added to every user's and item's degree, so that the rarest do not look the most alike."""


def who_had_what(log: Log, vote: Floats32, item_count: int) -> scipy.sparse.csr_array:
    """(users, items) A pair of user and item counts once."""
    shape = (log.user_count, item_count)
    matrix = scipy.sparse.csr_array((vote, log.events.item, log.starts), shape, copy=True)
    matrix.sum_duplicates()
    np.minimum(matrix.data, MAX_LIKING, out=matrix.data)
    return matrix


def learn_embeddings(had: scipy.sparse.csr_array, random: np.random.Generator) -> Floats32:
    """(items, DIMENSIONS) Of unit length."""
    matrix = had.copy()
    by_item, by_user = ((matrix.sum(axis=axis) + SHRINKAGE) ** -0.5 for axis in (0, 1))
    matrix.data *= np.repeat(by_user, np.diff(matrix.indptr)) * by_item[matrix.indices]
    embeddings = column_embeddings(matrix, DIMENSIONS, random)
    embeddings /= np.maximum(np.linalg.norm(embeddings, axis=1, keepdims=True), 1e-30)
    return embeddings
