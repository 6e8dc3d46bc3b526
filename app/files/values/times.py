"""Parses a column of times into Unix microseconds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import repeat

from app.domain.errors import InvalidInputError
from app.domain.values import DAY_US, SECOND_US, parse_time
from app.files.options import DATE_ORDERS, ReadOptions
from app.files.table import AmbiguousError, Cell, LookAhead, show
from app.files.values import dates, numbers
from app.files.values.cells import CachedParser, is_missing

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_SHEET_EPOCH = _EPOCH.replace(year=1899, month=12, day=30, tzinfo=None)
_MICROSECOND = timedelta(microseconds=1)
_SHEET_DAYS = (25_569, 73_051)  # 1970 to 2100; as Unix seconds, all on 1 January 1970
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?", re.ASCII)
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")  # 1.71405E+12 is off by up to 83 minutes
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_RECENT_SECONDS = 10**8  # 1973: above every other meaning of a number
_FAR_US = 10**17  # the year 5138


def _as_number(cell: Cell) -> int | float | None:
    if isinstance(cell, str):
        if cell.isdecimal() and len(cell) < 30:
            return int(cell)
        return next(iter(numbers.readings(cell).values()), None)
    return cell if isinstance(cell, int | float) and not isinstance(cell, bool) else None


def looks_like_time(cell: Cell) -> bool:
    """Whether a cell is a time and could hardly be anything else."""
    if (number := _as_number(cell)) is not None:
        return number >= _RECENT_SECONDS or bool(_COMPACT.fullmatch(str(number)))
    return isinstance(cell, str) and bool(dates.readings(cell))


class TimeReader:
    """Parses one column. For an ambiguous cell, such as 03/04/2024, the other cells decide."""

    def __init__(self, options: ReadOptions, look_ahead: LookAhead, now_us: int = _FAR_US) -> None:
        self._latest_us = now_us + DAY_US
        self._latest_year = (_EPOCH + self._latest_us * _MICROSECOND).year
        self._options = options
        self._zone = options.zone()
        self._look_ahead = look_ahead
        self._cached = CachedParser(self.read)
        self._days = CachedParser(self._read_day)
        self._clocks = CachedParser(dates.read_clock)
        self.notes: dict[str, str] = {}
        """The conventions that were applied, by subject."""

    def read_all(self, cells: Sequence[Cell]) -> Sequence[int | None]:
        """The times of things that have happened: one far past `now_us` is refused."""
        times_us = self._read_many(cells)
        if max(filter(None, times_us), default=0) > self._latest_us:
            raise InvalidInputError("is more than a day ahead of the clock")
        return times_us

    def _read_many(self, cells: Sequence[Cell]) -> Sequence[int | None]:
        """Try a fast parser for each common notation, then parse cell by cell."""
        for read_kind in (_read_unix, self._read_iso, self._read_days_and_clocks):
            with suppress(TypeError, ValueError, IndexError):
                return read_kind(cells)
        return self._cached.read_all(cells)

    def _read_iso(self, cells: Sequence[Cell]) -> list[int]:
        if {cell[4:5] for cell in cells} != {"-"}:
            raise ValueError
        return self._microseconds(list(map(datetime.fromisoformat, cells)))

    def _read_days_and_clocks(self, cells: Sequence[Cell]) -> list[int]:
        """Parse cells such as 25/04/2024 13:30 in halves, which repeat and so can be cached."""
        halves = map(str.partition, cells, repeat(" "))
        return self._microseconds(
            [datetime.combine(self._days[day], self._clocks[clock]) for day, _, clock in halves]
        )

    def _read_day(self, text: str) -> date:
        moment = self.read_date(text)
        if moment.timetz() != time():
            raise ValueError
        return moment.date()

    def _microseconds(self, moments: list[datetime]) -> list[int]:
        epoch = _EPOCH
        if self._zone is not UTC:
            moments = list(map(self._in_zone, moments))
        elif moments[0].tzinfo is None:
            self._note_zone()
            epoch = _EPOCH.replace(tzinfo=None)
        times_us = [(moment - epoch) // _MICROSECOND for moment in moments]
        if min(times_us) < 0 or max(times_us) > _FAR_US:
            raise ValueError  # `read` knows where the calendar ends
        return times_us

    def read(self, cell: Cell) -> int | None:
        if is_missing(cell):
            return None
        if isinstance(cell, str) and _ROUNDED.fullmatch(cell.strip()):
            raise InvalidInputError("has been rounded by a spreadsheet: save it with every digit")
        if (number := _as_number(cell)) is not None:
            return self._read_number(number)
        return parse_time(self._in_zone(self.read_date(cell)))

    def read_date(self, cell: Cell) -> datetime:
        """A date that is written out, in the column's order of day, month and year."""
        found = dates.readings(cell) if isinstance(cell, str) else {}
        if not found:
            raise InvalidInputError(
                "must be a time such as 2024-05-01T12:00:00Z or 1 May 2024, or Unix seconds"
            )
        if len(found) == len(DATE_ORDERS) and len(set(found.values())) == 1:
            return found["ymd"]
        orders, reason = self._date_orders
        moments = {found[order] for order in orders if order in found}
        if not moments:
            raise InvalidInputError(f"is not a date with the {_ORDER_WORDS[orders[0]]}, {reason}")
        if len(moments) > 1:
            flags = " or ".join(f"--date-order {order}" for order in orders)
            raise AmbiguousError(
                f"is ambiguous, and no date in the file shows the order: pass {flags}"
            )
        if len(orders) == 1:
            self.notes["date order"] = f"{_ORDER_WORDS[orders[0]]} ({orders[0]}), {reason}"
        return moments.pop()

    @cached_property
    def _date_orders(self) -> tuple[list[str], str]:
        """The orders that fit the column, and why."""
        if self._options.date_order:
            return [self._options.date_order], "as --date-order says"
        orders, reason = list(DATE_ORDERS), "like the other dates"
        previous = None
        for cell in self._look_ahead():
            if isinstance(cell, str) and cell != previous:
                found, previous = dates.readings(cell), cell
                if "ymd" in found and found["ymd"].year > self._latest_year:
                    del found["ymd"]  # or nothing would ever show that 31/05/24 is not in 2031
                orders = [order for order in orders if order in found] or orders
                if len(orders) == 1:
                    return orders, f"as in {show(cell)}"
        return orders, reason

    def _read_number(self, number: float) -> int:
        """A spreadsheet's day number, digits such as 20240425, or Unix time in any unit."""
        if _is_sheet_day(number) and self._all_sheet_days:
            self.notes["times"] = "days since 1900, as spreadsheets count them"
            moment = _SHEET_EPOCH + timedelta(seconds=round(number * 86_400))
            return parse_time(self._in_zone(moment))
        if _COMPACT.fullmatch(digits := str(number)) and self._all_compact:
            self.notes["times"] = "digits of year, month and day"
            try:
                moment = datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")
            except ValueError:
                raise InvalidInputError("is not a date of the calendar") from None
            return parse_time(self._in_zone(moment))
        if 1e14 <= number < 1e20:  # microseconds, or from 1e17 up nanoseconds
            return int(number) // (1 if number < 1e17 else 1000)
        if number < _RECENT_SECONDS:
            self.notes["times"] = f"Unix seconds, although {number:g} is then before 1974"
        return parse_time(number)

    @cached_property
    def _all_sheet_days(self) -> bool:
        found = map(_as_number, self._look_ahead())
        return all(_is_sheet_day(number) for number in found if number is not None)

    @cached_property
    def _all_compact(self) -> bool:
        found = map(_as_number, self._look_ahead())
        return all(_COMPACT.fullmatch(str(number)) for number in found if number is not None)

    def _in_zone(self, moment: datetime) -> datetime:
        if moment.tzinfo:
            return moment
        self._note_zone()
        return moment.replace(tzinfo=self._zone)

    def _note_zone(self) -> None:
        self.notes["time zone"] = f"{self._zone}, for times that name none"


def _read_unix(cells: Sequence[Cell]) -> list[int]:
    """Whole Unix seconds or milliseconds. Raises ValueError or TypeError for other cells."""
    are_integers = type(cells[0]) is int and set(map(type, cells)) == {int}
    if are_integers or "".join(cells).isdecimal():
        values = list(map(int, cells))
        low, high = min(values), max(values)
        if low >= _RECENT_SECONDS and high < 10**11:
            return [seconds * SECOND_US for seconds in values]
        if low >= 10**12 and high < 10**13:
            return [milliseconds * 1000 for milliseconds in values]
    raise ValueError


def _is_sheet_day(number: float) -> bool:
    return _SHEET_DAYS[0] <= number < _SHEET_DAYS[1]
