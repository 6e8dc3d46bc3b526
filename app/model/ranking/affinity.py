"""Which items go together: vectors from who takes them up, neighbours from when they do."""

from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from app.model.arrays import Floats32, Mask
from app.model.log import Log
from app.model.ranking.baskets import measure_small_baskets
from app.model.ranking.neighbours import Neighbours, find_neighbours
from app.model.ranking.scales import MAX_LIKING, Scales
from app.model.ranking.stickiness import measure_stickiness
from app.model.svd import column_embeddings

DIMENSIONS = 32
SHRINK = 20.0
"""Added to every user's and item's pull, so that the rarest do not look the most alike."""


class Affinity(NamedTuple):
    vectors: Floats32
    """(items, dimensions) Of unit length, or zero for an item that goes with no other."""
    neighbours: Neighbours
    stickiness: Floats32
    """(items,) See `measure_stickiness`."""
    small_baskets: Floats32
    """(items,) See `measure_small_baskets`."""

    @classmethod
    def empty(cls) -> Self:
        none = np.zeros(0, np.float32)
        return cls(np.zeros((0, 0), np.float32), Neighbours.empty(), none, none)

    def unknown(self, item_count: int) -> Mask:
        """The items that have no neighbours, such as those newer than the fit."""
        unknown = np.ones(item_count, np.bool_)
        unknown[: len(self.vectors)] = np.diff(self.neighbours.starts)[:item_count] == 0
        return unknown


def learn_affinity(
    log: Log, scales: Scales, item_count: int, random: np.random.Generator
) -> Affinity:
    strength, liking = scales.pulls(log.events)
    pull = (np.minimum(strength, 1) * liking).astype(np.float32)
    neighbours = find_neighbours(log, pull, item_count)
    vectors = column_embeddings(_normalised(log, pull, item_count), DIMENSIONS, random)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-30)
    vectors[np.diff(neighbours.starts) == 0] = 0
    traits = measure_stickiness(log, item_count), measure_small_baskets(log, item_count)
    return Affinity(vectors, neighbours, *traits)


def _normalised(log: Log, pull: Floats32, item_count: int) -> scipy.sparse.csr_array:
    """(users, items) Pulls, a pair counted once, over the roots of both totals."""
    shape = (log.user_count, item_count)
    matrix = scipy.sparse.csr_array((pull, log.events.item, log.starts), shape, copy=True)
    matrix.sum_duplicates()
    np.minimum(matrix.data, MAX_LIKING, out=matrix.data)
    by_item, by_user = ((matrix.sum(axis=axis) + SHRINK) ** -0.5 for axis in (0, 1))
    matrix.data *= np.repeat(by_user, np.diff(matrix.indptr)) * by_item[matrix.indices]
    return matrix
