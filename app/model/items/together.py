"""What is taken in the same basket or sitting: by events of any type, and of each type apart."""

from collections.abc import Mapping

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.event_types import MAX_TYPES
from app.model.items.cooccurrence import SITTING, Cooccurrence
from app.model.items.learned import ANY_TYPE
from app.model.items.neighbours import Neighbours
from app.model.log import NO_TYPE, Events
from app.model.ratings.filter import NEVER_US
from app.model.votes import Votes

_MAX_TABLES = MAX_TYPES + 4
_MIX = np.array([1.0, 0.1], np.float32)
"""The weights of the recent count and of the count of all time."""


class Together:
    """Changes need a lock; reads may run beside them."""

    def __init__(self, counted: Mapping[str, Cooccurrence]) -> None:
        self.any_type = Neighbours(counted.get(ANY_TYPE) or Cooccurrence.empty(), SITTING)
        self._by_code = {
            int(code): Neighbours(table, SITTING)
            for code, table in counted.items()
            if code != ANY_TYPE
        }

    def grow(self, item_count: int) -> None:
        for table in (self.any_type, *self._by_code.values()):
            table.grow(item_count)

    def add(self, events: Events, vote: Floats, votes: Votes) -> None:
        partners, in_sitting = votes.partners, votes.partners["same_sitting"]
        self.any_type.add(events.item, vote * (votes.previous_us == NEVER_US), partners, in_sitting)
        for code in sorted(set(events.type.tolist()) - {NO_TYPE}):
            if code not in self._by_code and len(self._by_code) < _MAX_TABLES:
                new = Neighbours(Cooccurrence.empty(), SITTING, len(self.any_type.people))
                self._by_code = self._by_code | {code: new}
            if table := self._by_code.get(code):
                counts = (events.type == code) & (votes.previous_of_type_us == NEVER_US)
                table.add(events.item, vote * counts, partners, in_sitting & partners["same_type"])

    def counts(self, item: int, codes: set[int], item_count: int) -> Floats32:
        """(items,) How many people but one had each with this one, recent ones counting most."""
        by_code, total = self._by_code, np.zeros(item_count, np.float32)
        tables = [by_code[code] for code in by_code.keys() & codes] if codes else [self.any_type]
        for table in tables:
            others, counts = table.shared(item, item_count)
            total[others] += counts @ _MIX
        return total
