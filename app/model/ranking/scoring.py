"""One user's features for the whole catalogue, and the scores that weights make of them."""

from itertools import accumulate

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.features.context import Context
from app.model.features.registry import FEATURES, GROUPS

_ENDS = list(accumulate(len(group.features) for group in GROUPS))
_ROWS = list(map(slice, [0, *_ENDS], _ENDS))


class FeatureMatrix:
    """(features, items), in the order of the registry. It is never written out whole."""

    def __init__(self, context: Context) -> None:
        self._size = context.size
        self._terms = [
            (rows, term)
            for rows, group in zip(_ROWS, GROUPS, strict=True)
            for term in group.compute(context)
        ]

    def at(self, items: Ints) -> Floats32:
        """These items' columns."""
        columns = np.zeros((len(FEATURES), len(items)), np.float32)
        for rows, term in self._terms:
            columns[rows] += term.at(items)
        return columns

    def scores(self, weights: Floats) -> Floats32:
        """(items,) Log-odds, up to a constant."""
        scores, narrow = np.zeros(self._size, np.float32), weights.astype(np.float32)
        for rows, term in self._terms:
            term.add_to(scores, narrow[rows])
        return scores
