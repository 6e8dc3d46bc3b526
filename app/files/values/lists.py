"""Cells that hold several values: a printed list, or text with a separator."""

import re

import orjson

from app.files.table import Cell, LookAhead

_PYTHON_LIST = re.compile(r"""\[(('[^']*'|"[^"]*")(, ?|(?=\])))+\]""")
_QUOTED = re.compile(r"""'([^']*)'|"([^"]*)\"""")


def as_list(text: str) -> Cell:
    """The list that JSON or Python has printed into a cell, or else the text."""
    if _PYTHON_LIST.fullmatch(text) and "'" in text[:2] + text[-2:]:
        return [single or double for single, double in _QUOTED.findall(text)]
    try:
        return orjson.loads(text) if text.startswith("[") else text
    except orjson.JSONDecodeError:
        return text


def find_separator(look_ahead: LookAhead, candidates: str) -> str | None:
    """The first of these characters that occurs anywhere in the column."""
    found: set[str] = set()
    for cell in look_ahead():
        found |= {mark for mark in candidates if isinstance(cell, str) and mark in cell.strip()}
        if candidates[0] in found:
            break
    return next((mark for mark in candidates if mark in found), None)
