"""Trends for each type of event apart: best sellers, and which items lead to valued events."""

from collections.abc import Iterable, Mapping

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.event_types import MAX_TYPES
from app.model.items.trends import POPULARITY, Counted, LiveTrends, Trends, count_trends
from app.model.log import NO_TYPE
from app.model.scales import HALF_LIVES, Scales

TRENDING = np.array([0.3, 0.3, 0.25, 0.1, 0.05])
"""The weight of each of the sums in a list of best sellers."""
_MAX_FOLLOWED = 2 * MAX_TYPES
"""The model's types, and as many again that first come after the retrain."""
_PRIOR_EVENTS = 1.0
"""How many of the most valued events every item is taken to have had, at the average rate."""


def count_type_trends(
    scales: Scales, events: Counted, codes: Ints, item_count: int
) -> dict[str, Trends]:
    """By the type's code, as text."""
    return {
        str(code): count_trends(scales, events.take(codes == code), item_count)
        for code in scales.types.codes.tolist()
        if _is_followed(scales, code)
    }


def _is_followed(scales: Scales, code: int) -> bool:
    return code != NO_TYPE or bool(scales.types.own_values)


class TypeTrends:
    """Changes need a lock; reads may run beside them."""

    def __init__(self, scales: Scales, stored: Mapping[str, Trends]) -> None:
        self._scales, self._size = scales, 0
        self._values = scales.types.own_values
        self._by_code = {int(code): LiveTrends(scales, trends) for code, trends in stored.items()}

    def grow(self, item_count: int) -> None:
        for trends in self._by_code.values():
            trends.grow(item_count)
        self._size = item_count

    def add(self, events: Counted, codes: Ints) -> None:
        present = set(codes.tolist())
        for code in sorted(present):
            is_new = code not in self._by_code and _is_followed(self._scales, code)
            if is_new and len(self._by_code) < _MAX_FOLLOWED:
                new = LiveTrends(self._scales, Trends.empty(self._size))
                self._by_code = self._by_code | {code: new}
            if code in self._by_code:
                self._by_code[code].add(events.take(codes == code) if len(present) > 1 else events)

    def counts(self, codes: Iterable[int], item_count: int) -> Floats:
        """(HALF_LIVES + 1, items) The sums of these types together."""
        by_code, total = self._by_code, np.zeros((HALF_LIVES + 1, item_count))
        for code in by_code.keys() & set(codes):
            total += by_code[code].counts(item_count)
        return total

    def worth(self, people: Floats) -> Floats32 | None:
        """(items,) The log of the value that a person's meeting an item brings, over the average.

        None unless the site has set values.
        """
        if not self._values:
            return None
        value = np.zeros(len(people))
        for code, trends in self._by_code.items():
            value += self._values.get(code, 1.0) * trends.sums[POPULARITY, : len(people)]
        np.maximum(value, 0, out=value)
        prior = _PRIOR_EVENTS * max(self._scales.types.values[1:].max(), 1e-9)
        expected = people * (value.sum() / max(people.sum(), 1e-9))
        return np.asarray(np.log((value + prior) / (expected + prior)), np.float32)
