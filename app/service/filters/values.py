"""The values in a filter: those of JSON, timestamps and durations, and conversions to them."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from enum import IntEnum

from app.domain.errors import InvalidInputError
from app.domain.values import DAY_US, SECOND_US, parse_time
from app.service.filters.prices import read_price

MAX_TIME_US = 3_652_500 * DAY_US
"""CEL's longest duration, 10,000 years. Two times within it add up without overflow."""

_UNITS_US = {
    "h": Decimal(3600 * SECOND_US),
    "ms": Decimal(1000),
    "m": Decimal(60 * SECOND_US),
    "s": Decimal(SECOND_US),
    "us": Decimal(1),
    "ns": Decimal("0.001"),
}
_DURATION_PART = re.compile(rf"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)({'|'.join(_UNITS_US)})")
_DURATION = re.compile(rf"[+-]?(?:0|(?:{_DURATION_PART.pattern})+)")

MISSING = object()
"""The value of a field that an item does not have."""


@dataclass(frozen=True, slots=True)
class Timestamp:
    us: int


@dataclass(frozen=True, slots=True)
class Duration:
    us: int


class Kind(IntEnum):
    """Values compare only within a kind. Integers and floats are one."""

    MISSING = 0
    NULL = 1
    BOOL = 2
    NUMBER = 3
    TEXT = 4
    LIST = 5
    MAP = 6
    TIMESTAMP = 7
    DURATION = 8


KINDS: dict[type, Kind] = {
    object: Kind.MISSING,
    type(None): Kind.NULL,
    bool: Kind.BOOL,
    int: Kind.NUMBER,
    float: Kind.NUMBER,
    str: Kind.TEXT,
    list: Kind.LIST,
    dict: Kind.MAP,
    Timestamp: Kind.TIMESTAMP,
    Duration: Kind.DURATION,
}


def to_timestamp(value: object) -> Timestamp:
    """From a time in any form that the API takes."""
    return Timestamp(parse_time(value))


def to_duration(value: object) -> Duration:
    """From CEL's notation.

    >>> to_duration("-1m0.5s")
    Duration(us=-60500000)
    """
    if not isinstance(value, str) or not _DURATION.fullmatch(value):
        raise InvalidInputError('must be text in h, m, s or ms, such as "168h" or "1h30m"')
    us = sum(Decimal(count) * _UNITS_US[unit] for count, unit in _DURATION_PART.findall(value))
    if us > MAX_TIME_US:
        raise InvalidInputError("must be at most 10,000 years")
    return Duration(-int(us) if value.startswith("-") else int(us))


def to_double(value: object) -> float:
    """From a number, or from one written as text, which may be a price.

    >>> to_double("1.249"), to_double("1.249 EUR")
    (1.249, 1249.0)
    """
    number: float | None = None
    if type(value) in (int, float, str):
        try:
            number = float(str(value))
        except ValueError:
            number = read_price(str(value))
    if number is None or not math.isfinite(number):
        raise InvalidInputError("must be a finite number")
    return number


CONVERSIONS: dict[str, tuple[Callable[[object], object], Kind]] = {
    "timestamp": (to_timestamp, Kind.TIMESTAMP),
    "duration": (to_duration, Kind.DURATION),
    "double": (to_double, Kind.NUMBER),
}
