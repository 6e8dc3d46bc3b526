"""Parses text and booleans, tells empty cells, and caches parsed ones."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from app.domain.errors import InvalidInputError
from app.domain.values import parse_text
from app.files.table import Cell, is_blank

TOTAL = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)
MISSING = frozenset({"na", "n/a", "null", "none", "\\n", "-"})


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or holds a word for no value, such as NA or null."""
    return is_blank(cell) or (isinstance(cell, str) and cell.strip().lower() in MISSING)


def read_text(cell: Cell) -> str:
    """Trimmed text in Unicode NFC, with ordinary spaces, so that a search finds it."""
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


class CachedParser(dict[Cell, Any]):
    """Caches a parser's result for each short text, since a log repeats most of its cells."""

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
