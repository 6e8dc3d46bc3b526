"""Maximal marginal relevance: each pick trades its score against similarity to the earlier ones."""

from collections.abc import Sequence

import numpy as np

from app.model.arrays import Array, Floats

_LEAST_RELEVANCE = 1e-6


def diversify(scores: Floats, similarities: Array, count: int, diversity: float) -> list[int]:
    """Positions of the picks, in order. `similarities` is (candidates, candidates), at most 1.

    >>> twins = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    >>> diversify(np.array([3.0, 2.0, 1.0]), twins, 2, diversity=0.7)
    [0, 2]
    """
    relevance = (scores - scores.min()) / (np.ptp(scores) or 1.0)
    value = max(1 - diversity, _LEAST_RELEVANCE) * relevance
    nearest, picks = np.zeros(len(scores)), []
    for _ in range(min(count, len(scores))):
        picks.append(pick := int(np.argmax(value - diversity * nearest)))
        value[pick] = -np.inf
        nearest = np.maximum(nearest, similarities[pick])
    return picks


def similarities(directions: Array, categories: Sequence[Sequence[str]]) -> Array:
    """The cosine between items, by who takes them up and by their categories, in equal parts."""
    columns: dict[str, int] = {}
    cells = [
        (row, columns.setdefault(name, len(columns)))
        for row, names in enumerate(categories)
        for name in names[:8]
    ]
    shared = np.zeros((len(categories), len(columns)), np.float32)
    if cells:
        shared[tuple(zip(*cells, strict=True))] = 1
    vectors = _unit(np.hstack((directions, _unit(shared))))
    return np.asarray(vectors @ vectors.T)


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12))
