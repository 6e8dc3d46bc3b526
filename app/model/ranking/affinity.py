"""Which items go together: those that the same users take up at about the same time."""

from typing import NamedTuple, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import NDArray

from app.model.arrays import Floats, Floats32, Ints, Mask
from app.model.compiled import kernel
from app.model.log import Log
from app.model.ranking.scales import Scales

DIMENSIONS = 48
NEIGHBOURS = 100
WINDOW = 30
"""How many events apart two of a user's events can be and still count as together."""
CLOSENESS = 0.9
SHRINK = 2.0
POWER = 0.5
SWEEPS = 4


class Affinity(NamedTuple):
    vectors: Floats32
    """(items, dimensions) Of unit length, or zero for an item that goes with no other."""
    starts: Ints
    """(items + 1,) Item `i` has the neighbours `starts[i]:starts[i + 1]`."""
    neighbours: NDArray[np.int32]
    closeness: Floats32

    @classmethod
    def empty(cls) -> Self:
        nothing = np.zeros(0, np.float32)
        return cls(nothing.reshape(0, 0), np.zeros(1, np.int64), np.zeros(0, np.int32), nothing)

    def unknown(self, item_count: int) -> Mask:
        """The items that have no neighbours, such as those newer than the fit."""
        unknown = np.ones(item_count, np.bool_)
        unknown[: len(self.vectors)] = np.diff(self.starts)[:item_count] == 0
        return unknown


def learn_affinity(
    log: Log, scales: Scales, item_count: int, random: np.random.Generator
) -> Affinity:
    strength, liking = scales.pulls(log.events)
    pull = np.minimum(strength, 1) * liking
    item = log.events.item
    by_item = np.argsort(item, kind="stable")
    item_starts = np.append(0, np.cumsum(np.bincount(item, minlength=item_count)))
    norm = (np.bincount(item, pull, item_count) + SHRINK) ** -POWER
    starts, neighbours, closeness = _nearest(
        item,
        pull,
        log.users(),
        log.starts,
        by_item,
        item_starts,
        norm,
        np.power(CLOSENESS, np.arange(WINDOW + 1.0)),
        NEIGHBOURS,
    )
    graph = scipy.sparse.csr_array((closeness, neighbours, starts), shape=(item_count, item_count))
    return Affinity(_embed(graph, random), starts, neighbours, closeness)


@kernel
def _nearest(
    item: Ints,
    pull: Floats,
    user: Ints,
    user_starts: Ints,
    by_item: Ints,
    item_starts: Ints,
    norm: Floats,
    by_distance: Floats,
    keep: int,
) -> tuple[Ints, NDArray[np.int32], Floats32]:
    item_count = len(norm)
    window = len(by_distance) - 1
    room = 0
    for i in range(item_count):
        room += min(keep, 2 * window * (item_starts[i + 1] - item_starts[i]))
    starts = np.zeros(item_count + 1, np.int64)
    neighbours, closeness = np.empty(room, np.int32), np.empty(room, np.float32)
    total, met, values = np.zeros(item_count), np.empty(item_count, np.int32), np.empty(item_count)
    end = 0
    for i in range(item_count):
        count = 0
        for e in by_item[item_starts[i] : item_starts[i + 1]]:
            first, last = user_starts[user[e]], user_starts[user[e] + 1]
            for other in range(max(first, e - window), min(last, e + window + 1)):
                j = item[other]
                if j != i:
                    if total[j] == 0:
                        met[count] = j
                        count += 1
                    total[j] += pull[e] * pull[other] * by_distance[abs(other - e)]
        for k in range(count):
            values[k] = total[met[k]] * norm[i] * norm[met[k]]
            total[met[k]] = 0
        least = np.partition(values[:count], count - keep)[count - keep] if count > keep else 0.0
        for k in range(count):
            if values[k] >= least and end - starts[i] < keep:
                neighbours[end], closeness[end] = met[k], values[k]
                end += 1
        starts[i + 1] = end
    return starts, neighbours[:end].copy(), closeness[:end].copy()


def _embed(graph: scipy.sparse.csr_array, random: np.random.Generator) -> Floats32:
    """The leading eigenvectors of the degree-normalised graph, by subspace iteration."""
    graph = graph + graph.T
    degree = graph.sum(axis=1)
    if not degree.any():
        return np.zeros((len(degree), 0), np.float32)
    scale = scipy.sparse.diags_array((degree + degree[degree > 0].mean()) ** -0.5)
    graph = (scale @ graph @ scale).astype(np.float32)
    basis = random.standard_normal((len(degree), min(DIMENSIONS + 16, len(degree))), np.float32)
    for _ in range(SWEEPS):
        basis = scipy.linalg.qr(graph @ (graph @ basis), mode="economic")[0]
    values, rotation = np.linalg.eigh(basis.T @ (graph @ basis))
    values, rotation = values[::-1][:DIMENSIONS], rotation[:, ::-1][:, :DIMENSIONS]
    vectors = basis @ (rotation * np.maximum(values, 0))
    vectors[degree == 0] = 0
    length = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.ascontiguousarray(vectors / np.maximum(length, 1e-12), np.float32)
