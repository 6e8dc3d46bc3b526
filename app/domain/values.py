"""What counts as an id, a time, a rating or a weight, whether it comes by HTTP or from a file."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from app.domain.errors import InvalidInputError

MAX_TYPE_VALUE = 1e6
MAX_ID_LENGTH = 256
MAX_RATING = 1e6
MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e6

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US

Clock = Callable[[], int]
"""Tells the wall-clock time, in Unix microseconds."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_EARLIEST_US = (datetime.min.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
_LATEST_US = (datetime.max.replace(tzinfo=UTC) - _EPOCH) // _MICROSECOND
_MILLISECONDS_FROM = 1e11
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_NOT_IN_IDS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
_NOT_IN_TEXT = re.compile("[\x00\ud800-\udfff]")


def system_clock() -> int:
    return time.time_ns() // 1000


def parse_id(value: object) -> str:
    """An id is text, compared exactly; an integer stands for its decimal text."""
    if isinstance(value, int) and not isinstance(value, bool):
        value = str(value)
    if not isinstance(value, str):
        raise InvalidInputError("must be text or an integer")
    if not 1 <= len(value) <= MAX_ID_LENGTH:
        raise InvalidInputError(f"must be 1 to {MAX_ID_LENGTH} characters long")
    if value in (".", ".."):
        raise InvalidInputError("must not be '.' or '..', which cannot stand in a URL")
    if _NOT_IN_IDS.search(value):
        raise InvalidInputError("must not hold a control character or a lone surrogate")
    return value


def parse_text(value: str) -> str:
    """Free text, less what a database or UTF-8 cannot hold."""
    if _NOT_IN_TEXT.search(value):
        raise InvalidInputError("must not hold a NUL or a lone surrogate")
    return value


def parse_time(value: object) -> int:
    """Unix microseconds from ISO 8601, Unix seconds, or milliseconds (from 1e11 up).

    >>> parse_time("1970-01-01T00:00:01.5") == parse_time(1.5) == 1_500_000
    True
    >>> parse_time(1_700_000_000) == parse_time("1700000000000")
    True
    """
    if isinstance(value, str):
        value = float(value) if _NUMBER.fullmatch(value) else _parse_iso(value)
    if isinstance(value, datetime):
        time_us = (value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH) // _MICROSECOND
    elif isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e18:
        time_us = round(value * (1000 if value >= _MILLISECONDS_FROM else SECOND_US))
    else:
        raise InvalidInputError("must be an ISO 8601 time or a finite number of Unix seconds")
    if not _EARLIEST_US <= time_us <= _LATEST_US:
        raise InvalidInputError("must lie between the years 1 and 9999")
    return time_us


def _parse_iso(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise InvalidInputError(
            "must be an ISO 8601 time such as 2024-05-01T12:00:00Z, or Unix seconds"
        ) from None


def format_time(time_us: int) -> str:
    """ISO 8601 in UTC.

    >>> format_time(1_500_000)
    '1970-01-01T00:00:01.500000Z'
    """
    return (_EPOCH + time_us * _MICROSECOND).isoformat().replace("+00:00", "Z")


def format_optional_time(time_us: int | None) -> str | None:
    return None if time_us is None else format_time(time_us)


def check_weight(weight: float) -> float:
    if not MIN_WEIGHT <= weight <= MAX_WEIGHT:
        raise InvalidInputError(f"must be a number from {MIN_WEIGHT:g} to {MAX_WEIGHT:g}")
    return weight


def check_not_ahead(time_us: int, now_us: int) -> int:
    if time_us > now_us + DAY_US:
        raise InvalidInputError(f"{format_time(time_us)} is more than a day ahead of the clock")
    return time_us


@dataclass(frozen=True)
class RatingRange:
    """The ratings that an installation accepts."""

    low: float = -MAX_RATING
    high: float = MAX_RATING

    def check(self, rating: float) -> float:
        if not self.low <= rating <= self.high:  # NaN fails this too
            raise InvalidInputError(f"must be a finite number from {self.low:g} to {self.high:g}")
        return rating
