"""An item's categories from a cell: a list, or text such as Comedy|Romance."""

import re
from functools import cached_property

import orjson

from app.domain.errors import InvalidInputError
from app.domain.values import parse_id
from app.files.cells import is_missing, read_text
from app.files.table import Cell, LookAhead

_PLACEHOLDER = re.compile(r"[(\[]\s*(no|not|none|unknown)\b[^()]*[)\]]|nan", re.IGNORECASE)
_PYTHON_LIST = re.compile(r"""\[(('[^']*'|"[^"]*")(, ?|(?=\])))+\]""")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


class CategoryReader:
    """Reads one column, in which one separator holds throughout."""

    def __init__(self, name: str, look_ahead: LookAhead) -> None:
        # A column for one category may well say "Home, Garden & Tools".
        self._separators = "|;" if name.startswith("category") else "|;,"
        self._look_ahead = look_ahead

    def read(self, cell: Cell) -> list[str]:
        names = [read_text(part) for part in self._split(cell) if not is_missing(part)]
        try:
            return [parse_id(name) for name in names if not _PLACEHOLDER.fullmatch(name)]
        except InvalidInputError as error:
            raise InvalidInputError(f"holds a category that {error}") from None

    def _split(self, cell: Cell) -> list[Cell]:
        if isinstance(cell, str):
            cell = _as_list(cell.strip())
        if isinstance(cell, list):
            return [part.get("name", part) if isinstance(part, dict) else part for part in cell]
        if isinstance(cell, str) and any(separator in cell for separator in self._separators):
            return list(cell.split(self._separator))
        return [cell]

    @cached_property
    def _separator(self) -> str:
        """The least likely in a name, of those that the column has."""
        best = self._separators[-1]
        for cell in self._look_ahead():
            if isinstance(cell, str):
                if "|" in cell:
                    return "|"
                best = ";" if ";" in cell else best
        return best


def _as_list(text: str) -> Cell:
    """The list that JSON or Python has printed into a cell, or else the text."""
    if _PYTHON_LIST.fullmatch(text) and "'" in text[:2] + text[-2:]:
        return [single or double for single, double in _QUOTED.findall(text)]
    try:
        return orjson.loads(text) if text.startswith("[") else text
    except orjson.JSONDecodeError:
        return text
