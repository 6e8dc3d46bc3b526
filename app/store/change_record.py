"""What one commit posts to the feed, and how that is stored."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.log import Events
from app.model.ratings.item_bias import Evidence


class ChangeRecord(NamedTuple):
    """What one commit means for the items. It names no user."""

    events: Events
    sign: Floats
    """1 for an event that was added, -1 for one that was removed."""
    evidence: Evidence
    changed_items: Ints
    """Those whose rows are new or different."""

    @classmethod
    def of_items(cls, numbers: list[int]) -> Self:
        none = np.zeros(0)
        return cls(Events.none(), none, Evidence(none, none), np.array(numbers, np.int64))

    @classmethod
    def join(cls, parts: list["ChangeRecord"]) -> "ChangeRecord":
        if len(parts) == 1:
            return parts[0]
        events, signs, evidence, changed = zip(*parts, strict=True)
        joined = Evidence._make(map(np.concatenate, zip(*evidence, strict=True)))
        return cls(Events.join(events), np.concatenate(signs), joined, np.concatenate(changed))

    def to_bytes(self) -> bytes:
        columns = (*self.events[:4], self.sign, *self.evidence, self.changed_items)
        return b"".join([self.events.size.to_bytes(8, "little"), *(c.tobytes() for c in columns)])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        words = np.frombuffer(data, np.int64).copy()
        end = 1 + 7 * words[0]
        columns = words[1:end].reshape(7, words[0])
        rating, weight, sign, value, precision = columns[2:].view(np.float64)
        events = Events.of(columns[0], columns[1], rating, weight)
        return cls(events, sign, Evidence(value, precision), words[end:])
