"""Ids and text from cells, and how an id is written so that it survives being one."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from app.domain.errors import InvalidInputError
from app.domain.values import MAX_ID_LENGTH, parse_id, parse_text
from app.files.table import ABSENT, Cell, is_blank

TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
_MISSING = frozenset({"na", "n/a", "null", "none", "\\n", "-"})
_LOST = re.compile(r"\\N|#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
# Where the list separator is ";", a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r'(^|;)[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20]')
_EXACT_INTEGERS = 2**53


def is_missing(cell: Cell) -> bool:
    """Empty, or what databases and R write for an empty cell."""
    return is_blank(cell) or (isinstance(cell, str) and cell.strip().lower() in _MISSING)


def protect(text: str) -> str:
    """Put an id between apostrophes if a spreadsheet would run it or a reader would change it.

    >>> protect("007"), protect("=1+1"), protect(" a")
    ('007', "'=1+1'", "' a'")
    """
    if (
        _FORMULA.search(text)
        or text != unicodedata.normalize("NFC", text.strip())
        or text[0] == text[-1] == "'"
        or text[0] == "\ufeff"
        or is_missing(text)
        or any(pattern.fullmatch(text) for pattern in (TOTAL, _LOST, _ROUNDED))
    ):
        return "'" + text.replace(";", ";'") + "'"
    return text


def _unprotect(text: str) -> str | None:
    """The id, if this is exactly what `protect` makes of one. Other apostrophes are text."""
    if len(text) > 2 and text[0] == text[-1] == "'":
        inner = text[1:-1].replace(";'", ";")
        if protect(inner) == text:
            return inner
    return None


def read_exact_id(cell: Cell) -> str:
    """An id from JSON, as the HTTP routes would take it."""
    if cell is None or cell is ABSENT or cell == "":
        raise InvalidInputError("is missing")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < _EXACT_INTEGERS:
        cell = int(cell)  # as data frames write a column of integers that has gaps
    return parse_id(cell)


def read_id(cell: Cell) -> str:
    """An id from CSV or a sheet."""
    if not isinstance(cell, str):
        return read_exact_id(cell)
    text = cell.strip()
    if _LOST.fullmatch(text):
        raise InvalidInputError("stands for a missing value, and is no id")
    if _ROUNDED.fullmatch(text):
        raise InvalidInputError("has been rounded by a spreadsheet: keep ids in a column of text")
    return read_exact_id(_unprotect(text) or text)


def are_plain_ids(cells: Sequence[Cell]) -> bool:
    """A quick test of many cells: if true, each is a valid id just as it stands."""
    try:
        text = "".join(cells)
    except TypeError:
        return False
    return (
        text.isprintable()
        and not any(mark in text for mark in " '#\\+")  # what `read_id` trims, unwraps or refuses
        and unicodedata.is_normalized("NFC", text)
        and all(1 <= length <= MAX_ID_LENGTH for length in set(map(len, cells)))
        and ("." not in text or {".", ".."}.isdisjoint(cells))
    )


def are_plain_optional_ids(cells: Sequence[Cell]) -> bool:
    return are_plain_ids(cells) and _MISSING.isdisjoint(map(str.lower, cells))


def decomposed_note(example: str) -> str:
    """Ids must stay as the application sends them, but this difference is invisible."""
    return (
        f"ids such as {example!a} have accents as separate characters: they are kept so, "
        "and differ from ids that look the same"
    )


def read_exact_label(cell: Cell) -> str | None:
    return None if cell is None or cell is ABSENT or cell == "" else read_exact_id(cell)


def read_optional_id(cell: Cell) -> str | None:
    return None if is_missing(cell) else read_id(cell)


def read_label(cell: Cell) -> str | None:
    """A word such as an event's type, which unlike an id has one spelling of its accents."""
    label = read_optional_id(cell)
    if label is None or _unprotect(str(cell).strip()):
        return label
    return parse_id(unicodedata.normalize("NFC", label))


def read_text(cell: Cell) -> str:
    """Prose: trimmed, with composed accents and ordinary spaces, so that a search finds it."""
    if isinstance(cell, dict | list):
        raise InvalidInputError("must be text")
    text = parse_text(str(cell)).replace("\xa0", " ").strip()
    return unicodedata.normalize("NFC", text)


def read_boolean(cell: Cell) -> bool:
    word = str(cell).strip().lower()
    if word in ("true", "t", "yes", "y", "1", "1.0"):
        return True
    if word in ("false", "f", "no", "n", "0", "0.0"):
        return False
    raise InvalidInputError("must be true or false, yes or no, 1 or 0")


class Remembered(dict[Cell, Any]):
    """Reads a column at the speed of a dictionary, since a log repeats most of its cells."""

    _MAX_ENTRIES = 50_000
    _MAX_CELL_CHARS = 100

    def __init__(self, read: Callable[[Cell], Any]) -> None:
        self.read = read

    def __missing__(self, cell: Cell) -> Any:
        value = self.read(cell)
        if type(cell) is str and len(cell) <= self._MAX_CELL_CHARS:  # as keys, 1 == 1.0 == True
            if len(self) == self._MAX_ENTRIES:
                self.clear()
            self[cell] = value
        return value

    def read_all(self, cells: Sequence[Cell]) -> list[Any]:
        try:
            return list(map(self.__getitem__, cells))
        except TypeError:  # a JSON list or object cannot be a key
            return list(map(self.read, cells))
