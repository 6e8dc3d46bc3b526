"""Infers the type of each metadata column of a catalogue, since CSV holds only text."""

import re
from collections.abc import Callable
from datetime import time
from typing import Any

from app.domain.errors import InvalidInputError
from app.files.options import ReadOptions
from app.files.table import Cell, Table, is_blank
from app.files.values.cells import is_missing, read_text
from app.files.values.numbers import NumberReader
from app.files.values.times import TimeReader

Reader = Callable[[Cell], Any]

# What a number would lose: a leading zero or plus, digits past the 15th, the E of a code.
_CODE = re.compile(r"^\s*(0\d|\+|\d+[eE]\d)|\d{16}")
_FULL_YEAR = re.compile(r"(?<!\d)(1[5-9]|2[01])\d\d(?!\d)")


def choose_readers(
    table: Table, columns: list[int], options: ReadOptions
) -> dict[int, tuple[str, Reader]]:
    """Each column's type and parser: boolean, number or date if all its cells are, else text."""
    if table.verbatim:
        return dict.fromkeys(columns, ("", lambda cell: cell))
    kinds = {column: _kinds(table, column, options) for column in columns}
    filled = set()
    for block in table.blocks():
        for column, candidates in kinds.items():
            if candidates and (
                cells := [cell for cell in block.columns[column] if not is_missing(cell)]
            ):
                filled.add(column)
                kinds[column] = [kind for kind in candidates if _reads_all(kind[1], cells)]
        if not any(kinds.values()):
            break
    return {
        column: candidates[0] if candidates and column in filled else ("text", _read_text)
        for column, candidates in kinds.items()
    }


def _reads_all(read: Reader, cells: list[Cell]) -> bool:
    try:
        for cell in cells:
            read(cell)
    except InvalidInputError:
        return False
    return True


def _kinds(table: Table, column: int, options: ReadOptions) -> list[tuple[str, Reader]]:
    """The types to try on a column, in order, each with its parser."""
    numbers = NumberReader(options.decimal, table.look_ahead(column))
    times = TimeReader(options, table.look_ahead(column))

    def read_number(cell: Cell) -> float:
        if isinstance(cell, str) and _CODE.search(cell.partition(".")[0]):
            raise InvalidInputError("is a code")
        number = numbers.read(cell)
        if abs(number) >= 1e15:
            raise InvalidInputError("is too long for a number")
        return int(number) if number.is_integer() else number

    def read_date(cell: Cell) -> str:
        if not _FULL_YEAR.search(str(cell)):
            raise InvalidInputError("is no date")
        moment = times.read_date(cell)
        return (moment.date() if moment.timetz() == time() else moment).isoformat()

    readers: dict[str, Reader] = {
        "boolean": _read_boolean,
        "number": read_number,
        "date": read_date,
    }
    return [(kind, _or_none(read)) for kind, read in readers.items()]


def _or_none(read: Reader) -> Reader:
    return lambda cell: None if is_missing(cell) else read(cell)


def _read_boolean(cell: Cell) -> bool:
    word = str(cell).strip().lower()
    if word not in ("true", "false"):
        raise InvalidInputError("is no boolean")
    return word == "true"


def _read_text(cell: Cell) -> str | None:
    return None if is_blank(cell) else read_text(cell)
