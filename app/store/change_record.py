"""What one commit posts to the feed, and how that is stored."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints, Mask
from app.model.log import Events
from app.model.ratings.item_bias import Evidence
from app.model.votes import PARTNER, Votes

_FORMAT = -2
"""The first word of a record. In format 1 that was the number of events, so never negative."""


class ChangeRecord(NamedTuple):
    """What one commit means for the items. It names no user."""

    events: Events
    sign: Floats
    """1 for an event that was added, -1 for one that was removed."""
    votes: Votes
    evidence: Evidence
    changed_items: Ints
    """The numbers of the items whose catalogue rows are new or changed."""

    @classmethod
    def of_items(cls, numbers: list[int]) -> Self:
        none, changed = np.zeros(0), np.array(numbers, np.int64)
        return cls(Events.none(), none, Votes.first(0), Evidence(none, none), changed)

    @classmethod
    def join(cls, parts: list["ChangeRecord"]) -> "ChangeRecord":
        if len(parts) == 1:
            return parts[0]
        events, signs, votes, evidence, changed = zip(*parts, strict=True)
        return cls(
            Events.join(events),
            np.concatenate(signs),
            Votes.join(votes),
            Evidence._make(map(np.concatenate, zip(*evidence, strict=True))),
            np.concatenate(changed),
        )

    def where(self, keep: Mask) -> "ChangeRecord":
        """With only these of its events."""
        events, sign, votes, evidence, changed = self
        evidence = Evidence._make(column[keep] for column in evidence)
        return ChangeRecord(events.take(keep), sign[keep], votes.take(keep), evidence, changed)

    def to_bytes(self) -> bytes:
        *previous, partners = self.votes
        header = np.array([_FORMAT, *partners.shape, len(self.changed_items)])
        columns = (*self.events, self.sign, *previous, *self.evidence)
        return b"".join(part.tobytes() for part in (header, *columns, self.changed_items, partners))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        buffer = bytearray(data)  # read-only arrays would compile every kernel a second time
        words = np.frombuffer(buffer, np.int64, len(buffer) // 8)
        if words[0] != _FORMAT:
            return cls._from_format_1(words)
        count, width, changed = words[1:4].tolist()
        end = 4 + 10 * count
        whole = words[4:end].reshape(10, count)
        item, time_us, _, _, code, _, previous_us, previous_of_type_us, _, _ = whole
        _, _, rating, weight, _, sign, _, _, value, precision = whole.view(np.float64)
        partners = np.frombuffer(buffer[8 * (end + changed) :], PARTNER).reshape(count, width)
        return cls(
            Events(item, time_us, rating, weight, code),
            sign,
            Votes(previous_us, previous_of_type_us, partners),
            Evidence(value, precision),
            words[end : end + changed],
        )

    @classmethod
    def _from_format_1(cls, words: Ints) -> Self:
        end = 1 + 7 * words[0]
        columns = words[1:end].reshape(7, words[0])
        rating, weight, sign, value, precision = columns[2:].view(np.float64)
        events = Events.of(columns[0], columns[1], rating, weight)
        return cls(events, sign, Votes.first(events.size), Evidence(value, precision), words[end:])


def joinable_runs(records: Iterable[ChangeRecord]) -> list[list[ChangeRecord]]:
    """Splits them where events with partners meet those without: an import's, or format 1's."""
    runs: list[list[ChangeRecord]] = [[]]
    width = None
    for record in records:
        if record.events.size:
            before, width = width, record.votes.partners.shape[1]
            if before not in (None, width):
                runs.append([])
        runs[-1].append(record)
    return runs
