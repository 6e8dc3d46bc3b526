"""Setters: each parses one cell into one of an item's fields."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

import orjson

from app.domain.errors import InvalidInputError
from app.domain.items import (
    ItemFields,
    check_boost,
    check_categories,
    check_title,
)
from app.domain.values import parse_id
from app.files.export import read_exported_title
from app.files.shops import is_on_sale
from app.files.table import Cell, is_blank
from app.files.values.categories import CategoryReader
from app.files.values.cells import is_missing, read_boolean, read_text
from app.files.values.metadata import Reader
from app.files.values.numbers import NumberReader, readings
from app.files.values.times import TimeReader, looks_like_time

_NO_DATE = ("0000-00-00", "0001-01-01")  # how MySQL and Go write a time that was never set

_TimeField = Literal["boost_until_us", "published_at_us", "available_until_us"]
Setter = Callable[[ItemFields, Cell], None]


def set_exact_title(verbatim: bool, fields: ItemFields, cell: Cell) -> None:
    """A title from our own export, which is not trimmed."""
    if isinstance(cell, str) and (verbatim or cell):
        fields["title"] = check_title(cell if verbatim else read_exported_title(cell))
    else:
        set_title(fields, cell)


def set_exact_categories(otherwise: Setter, fields: ItemFields, cell: Cell) -> None:
    """Categories from our own export: a JSON list, which is taken as it is."""
    names = cell
    with suppress(orjson.JSONDecodeError):
        names = orjson.loads(cell) if isinstance(cell, str) else cell
    if isinstance(names, list):
        fields["categories"] = check_categories(list(map(parse_id, names)))
    else:
        otherwise(fields, cell)


def set_title(fields: ItemFields, cell: Cell) -> None:
    fields["title"] = None if is_blank(cell) else check_title(read_text(cell))


def set_categories(reader: CategoryReader, name: str, fields: ItemFields, cell: Cell) -> None:
    if isinstance(cell, dict):  # Gorse's Labels may be any JSON
        fields.setdefault("metadata", {})[name] = cell
    else:
        fields["categories"] = check_categories(fields.get("categories", []) + reader.read(cell))


def set_available(when: bool, fields: ItemFields, cell: Cell) -> None:
    """`when` is the value that means available: False for a column such as `is_hidden`."""
    if not is_missing(cell):
        fields["available"] = read_boolean(cell) == when and fields.get("available", True)


def set_in_stock(name: str, fields: ItemFields, cell: Cell) -> None:
    """From a count, a yes or no, or a word that a status column of this name may hold."""
    if counts := readings(str(cell)):
        cell = min(counts.values()) > 0
    elif (is_on := is_on_sale({name: cell, "status": cell})) is not None:
        cell = is_on
    set_available(True, fields, cell)


def set_boost(numbers: NumberReader, fields: ItemFields, cell: Cell) -> None:
    if not is_missing(cell):
        fields["boost"] = check_boost(numbers.read(cell))


def set_time(field: _TimeField, times: TimeReader, fields: ItemFields, cell: Cell) -> None:
    fields[field] = times.read(cell)


def set_date(field: _TimeField, times: TimeReader, fields: ItemFields, cell: Cell) -> None:
    """Like `set_time`, but a year such as 1998 is refused, and not read as Unix seconds."""
    if is_missing(cell) or str(cell).startswith(_NO_DATE):
        fields[field] = None
    elif looks_like_time(cell):
        fields[field] = times.read(cell)
    else:
        raise InvalidInputError("must be a time such as 2024-05-01T12:00:00Z")


def set_whole_metadata(fields: ItemFields, cell: Cell) -> None:
    """The `metadata` column: a JSON object."""
    value: Any = {} if is_missing(cell) else cell
    if isinstance(value, str):
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            value = None
    if not isinstance(value, dict):
        raise InvalidInputError("must be a JSON object")
    fields.setdefault("metadata", {}).update(value)


def set_metadata(key: str, read: Reader, keep_null: bool, fields: ItemFields, cell: Cell) -> None:
    metadata = fields.setdefault("metadata", {})
    if (value := read(cell)) is not None or keep_null:
        metadata[key] = value
