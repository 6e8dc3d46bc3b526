"""Numbers with a decimal point or comma, and with or without marks between thousands."""

import re
import unicodedata
from functools import cached_property

from app.domain.errors import InvalidInputError
from app.files.table import AmbiguousError, Cell, LookAhead

_MARKS = {"point": ".", "comma": ","}
_SPELLINGS = {
    decimal: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{groups} '\u2019]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, mark, groups in (("point", ".", ","), ("comma", ",", "."))
}
_MAX_CHARS = 400


def readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that the text allows.

    >>> readings("4,5"), readings("1,234")
    ({'comma': 4.5}, {'point': 1234.0, 'comma': 1.234})
    """
    if len(text) > _MAX_CHARS:
        return {}
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-")
    return {
        decimal: float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        for decimal, mark in _MARKS.items()
        if _SPELLINGS[decimal].fullmatch(text)
    }


class NumberReader:
    """Reads the numbers of one column. For one such as 1,234, the others decide."""

    def __init__(self, decimal: str | None, look_ahead: LookAhead) -> None:
        self._decimal = decimal
        self._look_ahead = look_ahead
        self.saw_decimal_comma = False

    def read(self, cell: Cell) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return float(cell) if abs(cell) < 1e308 else float("inf")
        values = readings(cell) if isinstance(cell, str) else {}
        if not values:
            raise InvalidInputError("must be a finite number")
        if len(values) == 2 and values["point"] == values["comma"]:
            return values["point"]
        decimal = self._decimal or (
            self._decimal_mark(cell) if len(values) == 2 else next(iter(values))
        )
        if decimal not in values:
            raise InvalidInputError(f"must be a number with a decimal {decimal}, as --decimal says")
        self.saw_decimal_comma |= decimal == "comma"
        return values[decimal]

    def _decimal_mark(self, text: str) -> str:
        """The decimal mark of a number that could have either, such as 1,234."""
        if self._decimal_of_column:
            return self._decimal_of_column
        if "." in text:
            return "point"
        raise AmbiguousError(
            "is ambiguous, as its comma may mark decimals or thousands: "
            "pass --decimal comma or --decimal point"
        )

    @cached_property
    def _decimal_of_column(self) -> str | None:
        for cell in self._look_ahead():
            if isinstance(cell, str) and not cell.isdigit() and len(found := readings(cell)) == 1:
                return next(iter(found))
        return None
