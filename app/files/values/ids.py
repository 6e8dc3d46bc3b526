"""Parses ids, and escapes them for CSV so that spreadsheets and imports leave them as is."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property

from app.domain.errors import InvalidInputError
from app.domain.values import MAX_ID_LENGTH, parse_id
from app.files.table import ABSENT, Cell, Table, show
from app.files.values.cells import MISSING, TOTAL, CachedParser, is_missing

_LOST = re.compile(r"\\N|#(N/A|REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!)")
_ROUNDED = re.compile(r"\d[.,]\d+E\+\d\d")
_WHOLE_FLOAT = re.compile(r"(0|[1-9]\d*)[.,]0")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,\s]\d{3})+")
_MARK_IN_NUMBER = re.compile(r"[.,](?<=\d.)\d")
_KEPT_AS_TEXT = re.compile(r'="([^"]*)"')  # how a CSV file stops Excel from dropping zeros
# Where the list separator is ";", a spreadsheet starts a new cell after each one.
_FORMULA = re.compile(r'(^|;)[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20]')
_EXACT_INTEGERS = 2**53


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
        or any(pattern.fullmatch(text) for pattern in (TOTAL, _LOST, _ROUNDED, _WHOLE_FLOAT))
    ):
        return "'" + text.replace(";", ";'") + "'"
    return text


def unprotect(text: str) -> str | None:
    """The id that `protect` turned into this text, or None if it made no such text."""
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
    """An id from CSV or a sheet: trimmed, unescaped, and refused if a spreadsheet ruined it."""
    if not isinstance(cell, str):
        return read_exact_id(cell)
    text = cell.strip()
    if formula := _KEPT_AS_TEXT.fullmatch(text):
        return read_exact_id(formula[1])
    if _LOST.fullmatch(text):
        raise InvalidInputError("stands for a missing value, and is no id")
    if _ROUNDED.fullmatch(text):
        raise InvalidInputError("has been rounded by a spreadsheet: keep ids in a column of text")
    return read_exact_id(unprotect(text) or text)


def are_plain_ids(cells: Sequence[Cell]) -> bool:
    """A fast check of many cells. If true, `read_id` would return each one unchanged."""
    try:
        text = "".join(cells)
    except TypeError:
        return False
    return (
        text.isprintable()
        and not any(mark in text for mark in " '\"#\\+")  # what `read_id` trims, unwraps or refuses
        and unicodedata.is_normalized("NFC", text)
        and all(1 <= length <= MAX_ID_LENGTH for length in set(map(len, cells)))
        and ("." not in text or {".", ".."}.isdisjoint(cells))
        and not (("." in text or "," in text) and _MARK_IN_NUMBER.search(text))
    )


def are_plain_optional_ids(cells: Sequence[Cell]) -> bool:
    return are_plain_ids(cells) and MISSING.isdisjoint(map(str.lower, cells))


def read_exact_label(cell: Cell) -> str | None:
    return None if cell is None or cell is ABSENT or cell == "" else read_exact_id(cell)


def read_optional_id(cell: Cell) -> str | None:
    return None if is_missing(cell) else read_id(cell)


def read_label(cell: Cell) -> str | None:
    """An optional word, such as an event's type. Unlike an id, it is put in Unicode NFC."""
    label = read_optional_id(cell)
    if label is None or unprotect(str(cell).strip()):
        return label
    return parse_id(unicodedata.normalize("NFC", label))


def optional_id_parser(table: Table) -> Callable[[Sequence[Cell]], Sequence[str | None]]:
    """A parser for a column of ids that may be empty, such as `event_id`."""
    cache = CachedParser(read_exact_label if table.verbatim else read_optional_id)
    return lambda cells: cells if are_plain_optional_ids(cells) else cache.read_all(cells)


class IdReader:
    """Parses a column of user or item ids. `notes` warns of ids that may have been altered."""

    def __init__(self, table: Table, column: int) -> None:
        self._verbatim = table.verbatim
        self._look_ahead = table.look_ahead(column)
        self.notes: dict[str, str] = {}
        self._cache = CachedParser(self.read)

    def read_all(self, cells: Sequence[Cell]) -> Sequence[str]:
        return cells if are_plain_ids(cells) else self._cache.read_all(cells)

    def read(self, cell: Cell) -> str:
        text = read_exact_id(cell) if self._verbatim else read_id(cell)
        if not unicodedata.is_normalized("NFC", text):
            self.notes["accents"] = (
                f"ids such as {text!a} have them as separate characters, are kept so, "
                "and differ from ids that look the same"
            )
        if self._verbatim or not isinstance(cell, str):
            return text
        if _WHOLE_FLOAT.fullmatch(cell.strip()) and self._all_whole_floats:
            self.notes["whole numbers"] = f"ids such as {show(text)} lose their {text[-2:]!r}"
            return text[:-2]
        if _GROUPED.fullmatch(text):
            self.notes["thousands"] = f"ids such as {show(text)} keep their marks"
        return text

    @cached_property
    def _all_whole_floats(self) -> bool:
        """Whether every id ends in .0, as when a data frame writes integers that had gaps."""
        filled = (cell for cell in self._look_ahead() if not is_missing(cell))
        return all(_WHOLE_FLOAT.fullmatch(str(cell).strip()) for cell in filled)
