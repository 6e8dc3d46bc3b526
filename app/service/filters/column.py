"""One field's values for many items, as arrays that compare in a few passes."""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from app.model.arrays import Array, Floats, Ints
from app.service.filters.values import KINDS, Duration, Kind, Timestamp

_NONE: Array = np.zeros(0, np.int64)


class Column(NamedTuple):
    """A row for each item. A constant has one row, which numpy broadcasts."""

    kinds: Array
    keys: Ints
    """Equal for equal values: see `_key`."""
    numbers: Floats = _NONE
    """Numbers and booleans, and otherwise NaN. Empty if there are none."""
    texts: Array = _NONE
    """Text, and otherwise None. Empty if there is none."""
    member_keys: Ints = _NONE
    """Of the elements of lists, and the names in maps."""
    member_rows: Ints = _NONE

    @classmethod
    def of(cls, values: Sequence[Any]) -> Self:
        kinds = [KINDS[type(value)] for value in values]
        present = set(kinds)
        column = cls(np.array(kinds, np.uint8), np.array(list(map(_key, values)), np.int64))
        if present & {Kind.NUMBER, Kind.BOOL}:
            numbers = [value if isinstance(value, int | float) else np.nan for value in values]
            column = column._replace(numbers=np.array(numbers, float))
        if Kind.TEXT in present:
            shared: dict[str, str] = {}
            texts = [shared.setdefault(v, v) if isinstance(v, str) else None for v in values]
            column = column._replace(texts=np.array(texts, object))
        if present & {Kind.LIST, Kind.MAP}:
            members = [value if isinstance(value, list | dict) else () for value in values]
            column = column._replace(
                member_keys=np.array([_key(one) for each in members for one in each], np.int64),
                member_rows=np.repeat(np.arange(len(values)), list(map(len, members))),
            )
        return column

    def updated(self, rows: Ints, new: "Column", size: int) -> "Column":
        """A copy of this size, with these rows replaced. Any other new row is missing."""

        def merged(old: Array, changed: Array, blank: object, dtype: type) -> Array:
            result: Array = np.full(size, blank, dtype)
            result[: len(old)] = old
            result[rows] = changed if len(changed) else blank
            return result

        has_numbers, has_texts = (
            self.numbers.size + new.numbers.size,
            self.texts.size + new.texts.size,
        )
        kept = ~np.isin(self.member_rows, rows)
        return Column(
            merged(self.kinds, new.kinds, Kind.MISSING, np.uint8),
            merged(self.keys, new.keys, 0, np.int64),
            merged(self.numbers, new.numbers, np.nan, float) if has_numbers else _NONE,
            merged(self.texts, new.texts, None, object) if has_texts else _NONE,
            np.concatenate([self.member_keys[kept], new.member_keys]),
            np.concatenate([self.member_rows[kept], rows[new.member_rows]]),
        )

    def text_bytes(self, rows: Ints) -> int:
        """The memory that these rows' text takes, if none of it is shared."""
        texts = self.texts[rows[rows < len(self.texts)]]
        return sum(sys.getsizeof(text) for text in texts.tolist() if text is not None)


def _key(value: object) -> int:
    """A whole number is its own key, so that all 64 bits count, and a time's is its microseconds.

    Any other value's is Python's salted 64-bit hash of a text that only equal values share.
    """
    if type(value) is str:
        return hash("'" + value)
    value = _canonical(value)
    if type(value) is int and -(2**63) <= value < 2**63:
        return value
    return value.us if isinstance(value, Timestamp | Duration) else hash(repr(value))


def _canonical(value: object) -> object:
    """The same value with whole floats as integers, and the names in maps sorted."""
    if type(value) is float:
        return int(value) if value.is_integer() else value
    if type(value) is list:
        return list(map(_canonical, value))
    if type(value) is dict:
        return {name: _canonical(value[name]) for name in sorted(value)}
    return value
