"""An item's categories from a cell: a list, or text such as Comedy|Romance."""

import re
from functools import cached_property

from app.domain.errors import InvalidInputError
from app.domain.items import MAX_CATEGORIES
from app.domain.values import parse_id
from app.files.columns import plain_name
from app.files.table import Cell, LookAhead
from app.files.values.cells import is_missing, read_text
from app.files.values.lists import as_list, find_separator

_PLACEHOLDER = re.compile(r"[(\[]\s*(no|not|none|unknown)\b[^()]*[)\]]|nan", re.IGNORECASE)
_LEVEL = " > "


class CategoryReader:
    """Parses a column of categories. The whole column has one separator."""

    def __init__(self, name: str, look_ahead: LookAhead) -> None:
        self._name = plain_name(name)
        self._is_token_sequence = name.endswith(":token_seq")  # as RecBole marks a list
        self._look_ahead = look_ahead

    def read(self, cell: Cell) -> list[str]:
        cell = as_list(cell.strip()) if isinstance(cell, str) else cell
        if isinstance(cell, list):
            parts = [part.get("name", part) if isinstance(part, dict) else part for part in cell]
        else:
            parts = self._split(cell) if isinstance(cell, str) else [cell]
        names = [read_text(part) for part in parts if not is_missing(part)]
        try:
            return [parse_id(name) for name in names if not _PLACEHOLDER.fullmatch(name)]
        except InvalidInputError as error:
            raise InvalidInputError(f"holds a category that {error}") from None

    def _split(self, text: str) -> list[str]:
        if _PLACEHOLDER.fullmatch(text):
            return []
        if self._is_token_sequence and isinstance(quoted := as_list(f"[{text}]"), list):
            return quoted
        # A column for one category may well say "Home, Garden & Tools".
        is_one = self._name.startswith("category") or ("category" in self._name and _LEVEL in text)
        if self._separator == "," and is_one:
            return _with_ancestors([text])
        parts = re.split(rf"(?<!\\)[{self._separator}]", text)  # WooCommerce escapes a comma
        return _with_ancestors([part.replace("\\,", ",").strip() for part in parts])

    @cached_property
    def _separator(self) -> str:
        return find_separator(self._look_ahead, "|;,") or (" " if self._is_token_sequence else ",")


def _with_ancestors(names: list[str]) -> list[str]:
    """Add the categories above each path, as far as an item has room for them.

    >>> _with_ancestors(["Home > Lamps > Desk"])
    ['Home > Lamps > Desk', 'Home', 'Home > Lamps']
    """
    paths = [name.split(_LEVEL) for name in names]
    above = [_LEVEL.join(path[:depth]) for path in paths for depth in range(1, len(path))]
    return list(dict.fromkeys(names + above))[: max(len(names), MAX_CATEGORIES)]
