"""One vote a person: what an event adds to the statistics of items, given its user's others.

Trends, co-occurrence and item biases count people. A process that follows the feed sees no user
ids, so each event comes with the little that it needs of the user's past.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Ints
from app.model.ratings.filter import NEVER_US

PARTNERS = 12
"""How many of the user's latest items an event is paired with, between retrains."""
SITTING_US = 30 * 60 * 1_000_000
"""Events this close are in one sitting. It is the usual timeout of a web session."""

PARTNER = np.dtype(
    [
        ("item", "<i4"),
        # What the user's event with it counted for, in hundredths. Zero marks an empty place.
        ("vote", "u1"),
        ("same_sitting", "?"),
        ("same_type", "?"),
    ]
)


class Votes(NamedTuple):
    previous_us: Ints
    """When the user last had an event with the item, or `NEVER_US`."""
    previous_of_type_us: Ints
    """The same, but `NEVER_US` too if none of those events had this one's type."""
    partners: Array
    """(events, PARTNERS) The user's other items, latest first; or no columns, if not known."""

    @classmethod
    def first(cls, count: int) -> Self:
        """Each event is its user's first with the item, and nothing is known of their others."""
        never = np.full(count, NEVER_US)
        return cls(never, never, np.zeros((count, 0), PARTNER))

    @classmethod
    def join(cls, parts: Sequence["Votes"]) -> "Votes":
        parts = [part for part in parts if len(part.previous_us)] or [cls.first(0)]
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, which: Array | slice) -> "Votes":
        return Votes._make([column[which] for column in self])
