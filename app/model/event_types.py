"""What each type of event is worth to the site, and what it has been found to say of a user."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.log import NO_TYPE

MAX_TYPES = 16
"""The commonest types that a model tells apart. Any other counts as an event without a type."""


class EventTypes(NamedTuple):
    """Each array has a slot for each type. Slot 0 is for events without one."""

    codes: Ints
    values: Floats
    """Set by the site. Lists aim at events in proportion; a negative value is a dislike."""
    evidence: Floats
    """How much an event says of the user's other choices, against 1 for the average event."""
    conversion: Floats
    """The log of how much likelier than usual it is to be followed by a valued event with the
    same item."""

    @classmethod
    def none(cls) -> Self:
        return cls(np.array([NO_TYPE]), np.ones(1), np.ones(1), np.zeros(1))

    @classmethod
    def of(cls, codes: Ints, values: Mapping[int, float]) -> Self:
        """Before any learning, from each event's code. Types with a value of their own go first."""
        seen, counts = np.unique(codes[codes != NO_TYPE], return_counts=True)
        count = dict(zip(seen.tolist(), counts.tolist(), strict=True))
        ranked = sorted({*count, *values}, key=lambda c: (c not in values, -count.get(c, 0), c))
        kept = [NO_TYPE, *sorted(ranked[:MAX_TYPES])]
        worth = np.array([values.get(code, 1.0) for code in kept])
        return cls(np.array(kept), worth, np.ones(len(kept)), np.zeros(len(kept)))

    @property
    def own_values(self) -> dict[int, float]:
        """The values that are not the default, by code."""
        pairs = zip(self.codes.tolist(), self.values.tolist(), strict=True)
        return {code: value for code, value in pairs if value != 1}
