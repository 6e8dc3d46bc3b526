"""One user's features for the whole catalogue, and the scores that weights make of them.

An item that is newer than the model has no trends or neighbours to speak of. So it also gets what
its donors have over an unknown item, and less of that with each person who has it.
"""

import copy
from collections.abc import Callable
from itertools import accumulate
from typing import Self

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.content.donors import Donors
from app.model.features.context import Context
from app.model.features.registry import FEATURES, GROUPS
from app.model.features.values import Values

INHERITED_PEOPLE = 2.0
"""With this many people of its own, an item gets half of what its donors have."""
_ENDS = list(accumulate(len(group.features) for group in GROUPS))
_ROWS = list(map(slice, [0, *_ENDS], _ENDS))

Terms = list[tuple[slice, Values]]


class FeatureMatrix:
    """(features, items), in the order of the registry. It is never written out whole."""

    def __init__(self, context: Context) -> None:
        self._size, self._donors = context.size, context.items.donors
        self._people = context.items.people(context.size)
        self._own: Terms = []
        self._inherited: Terms = []
        for rows, group in zip(_ROWS, GROUPS, strict=True):
            terms = self._inherited if group.inherited else self._own
            terms += [(rows, term) for term in group.compute(context)]

    def part(self, pick: Callable[[Values], Values | None], *, heirs: int | None = None) -> Self:
        """With what `pick` keeps of each term, and if `heirs` is given, only so many of the newest
        items inheriting."""
        part, count = copy.copy(self), len(self._donors.items)
        part._own, part._inherited = (
            [(rows, kept) for rows, term in terms if (kept := pick(term)) is not None]
            for terms in (self._own, self._inherited)
        )
        if heirs is not None and heirs < count:
            part._donors = Donors._make(column[count - heirs :] for column in self._donors)
        return part

    def at(self, items: Ints) -> Floats32:
        """These items' columns."""
        columns = _columns(self._own + self._inherited, items)
        if found := self._heirs_among(items):
            columns[:, found[0]] += self._inheritance(found[1])
        return columns

    def scores_at(self, items: Ints, weights: Floats) -> Floats32:
        """`weights @ self.at(items)`"""
        scores, narrow = np.zeros(len(items), np.float32), weights.astype(np.float32)
        for rows, term in self._own + self._inherited:
            scores += narrow[rows] @ term.at(items)
        if found := self._heirs_among(items):
            scores[found[0]] += narrow @ self._inheritance(found[1])
        return scores

    def scores(self, weights: Floats) -> Floats32:
        """(items,) Log-odds, up to a constant."""
        scores, narrow = np.zeros(self._size, np.float32), weights.astype(np.float32)
        for rows, term in self._inherited:
            term.add_to(scores, narrow[rows])
        _inherit(self._donors, self._people, scores)
        for rows, term in self._own:
            term.add_to(scores, narrow[rows])
        return scores

    def _heirs_among(self, items: Ints) -> tuple[Ints, Donors] | None:
        """The positions of those that have donors, and their donors."""
        if not len(adopted := self._donors.items):
            return None
        place = np.searchsorted(adopted, items).clip(max=len(adopted) - 1)
        heirs = np.flatnonzero(adopted[place] == items)
        return (heirs, self._donors.take(place[heirs])) if len(heirs) else None

    def _inheritance(self, heirs: Donors) -> Floats32:
        donors, place = np.unique(heirs.donors, return_inverse=True)
        found = _columns(self._inherited, np.append(donors, self._size - 1).astype(np.int64))
        of_donors = found[:, place.reshape(heirs.donors.shape)]
        over_unknown = (of_donors * heirs.shares).sum(axis=2) - found[:, -1:]
        share = INHERITED_PEOPLE / (INHERITED_PEOPLE + self._people[heirs.items])
        return np.asarray(share * over_unknown, np.float32)


def _columns(terms: Terms, items: Ints) -> Floats32:
    columns = np.zeros((len(FEATURES), len(items)), np.float32)
    for rows, term in terms:
        columns[rows] += term.at(items)
    return columns


@kernel
def _inherit(heirs: Donors, people: Floats, scores: Floats32) -> None:
    """Its readable twin is `FeatureMatrix._inheritance`."""
    for n, item in enumerate(heirs.items):
        if item < len(scores) - 1:
            total = -scores[-1]
            for k in range(heirs.donors.shape[1]):
                total += heirs.shares[n, k] * scores[heirs.donors[n, k]]
            scores[item] += total * INHERITED_PEOPLE / (INHERITED_PEOPLE + people[item])
