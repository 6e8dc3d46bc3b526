"""Checks a catalogue file."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from app.domain.errors import InvalidInputError
from app.domain.items import (
    ItemChange,
    ItemFields,
    check_boost,
    check_categories,
    check_metadata,
    check_title,
)
from app.files.categories import CategoryReader
from app.files.cells import is_missing, read_boolean, read_text
from app.files.checked import CheckedFile, cell_fault, filling
from app.files.columns import (
    ITEM_ID_NAMES,
    ITEM_WORDS,
    Role,
    Schema,
    describe_columns,
    describe_ignored,
    plain_name,
)
from app.files.formats import open_table
from app.files.ids import IdReader
from app.files.metadata import Reader, choose_readers
from app.files.numbers import NumberReader
from app.files.options import ReadOptions
from app.files.table import ABSENT, Cell, Fault, Row, Table, is_blank, show
from app.files.times import TimeReader

CHUNK_ITEMS = 1000
"""Fewer than events, since each may carry 16 KiB of metadata."""

_TITLE_NAMES = (
    "title", *(word + "title" for word in ITEM_WORDS), "name",
    *(word + "name" for word in ITEM_WORDS), "primarytitle", "displayname",
)  # fmt: skip
_CATEGORY_NAMES = (
    "categories", "category", "genres", "genre", "tags", "labels", "categoryname",
    "productcategory", "tag",
)  # fmt: skip
_CATEGORY_LEVEL = re.compile(r"(category|genre)l?\d|subcategory")
_ROLES = (
    Role("item", (*ITEM_ID_NAMES, "id", *ITEM_WORDS), required=True),
    Role("title", _TITLE_NAMES),
    Role("categories", _CATEGORY_NAMES),
    Role("available", ("available", "isavailable")),
    Role("hidden", ("ishidden", "hidden")),
    Role("boost", ("boost",)),
    Role("boost_until", ("boostuntil",)),
    Role("metadata", ("metadata",)),
)

_Setter = Callable[[ItemFields, Cell], None]


def read_items(
    path: Path, options: ReadOptions, *, progress: Callable[[float], None]
) -> CheckedFile[ItemChange]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    schema = Schema(_ROLES, lambda _: ["item", "title", "categories"], options)
    with filling(_unpack, CHUNK_ITEMS) as checked, open_table(path, schema) as table:
        checked.description = [*table.description, "the file is empty"]
        if table.names:
            reader = _RowReader(table, schema)
            for block in table.blocks():
                results = list(map(reader.read, block.lines, block.rows))
                faults = [result for result in results if isinstance(result, Fault)]
                checked.report(table, block.faults + faults, skip=options.skip_bad_lines)
                changes = [tuple(result) for result in results if isinstance(result, ItemChange)]
                checked.add(changes, len(changes))
                progress(block.progress)
            checked.description = table.description + reader.notes()
        progress(1.0)
    return checked


def _unpack(packs: Iterator[Any]) -> Iterator[Iterator[ItemChange]]:
    return (map(ItemChange._make, pack) for pack in packs)


class _RowReader:
    """Holds for each column a setter, which puts a cell into an item's fields."""

    def __init__(self, table: Table, schema: Schema) -> None:
        self._table = table
        self._options = schema.options
        layout = schema.find_columns(table)
        self._notes = describe_columns(table, layout)
        self._id_column = layout.pop("item")
        self._ids = IdReader(table, self._id_column)
        self._setters = [(column, self._setter(role, column)) for role, column in layout.items()]
        taken = {self._id_column, *layout.values()}
        spare = [column for column in range(len(table.names)) if column not in taken]
        self._add_metadata(self._add_categories(spare))

    def _setter(self, role: str, column: int) -> _Setter:
        ahead = self._table.look_ahead(column)
        name = self._table.names[column]
        setters: dict[str, _Setter] = {
            "title": _set_title,
            "categories": partial(_set_categories, CategoryReader(plain_name(name), ahead), name),
            "available": partial(_set_available, True),
            "hidden": partial(_set_available, False),
            "boost": partial(_set_boost, NumberReader(self._options.decimal, ahead)),
            "boost_until": partial(_set_boost_until, TimeReader(self._options, ahead)),
            "metadata": _set_whole_metadata,
        }
        return setters[role]

    def _add_categories(self, spare: list[int]) -> list[int]:
        """Genres and tags side by side are all categories. Returns the other columns."""
        others = []
        for column in spare:
            name = plain_name(self._table.names[column])
            is_usual = name in _CATEGORY_NAMES or _CATEGORY_LEVEL.fullmatch(name)
            if is_usual and self._options.categories_column is None:
                self._setters.append((column, self._setter("categories", column)))
                self._notes.append(f"categories: {self._table.label(column)}")
            else:
                others.append(column)
        return others

    def _add_metadata(self, spare: list[int]) -> None:
        table = self._table
        unnamed = [column for column in spare if table.has_header and not table.names[column]]
        named = [column for column in spare if column not in unnamed]
        keys: dict[str, str] = {}
        for column, (kind, read) in choose_readers(table, named, self._options).items():
            key = table.names[column] or f"column_{column + 1}"
            key = f"{key}_{column + 1}" if key in keys else key
            keys[key] = f"{show(key)} ({kind})" if kind else show(key)
            self._setters.append((column, partial(_set_metadata, key, read, table.verbatim)))
        if keys:
            self._notes.append(f"metadata: {', '.join(keys.values())}")
        self._notes += describe_ignored(table, unnamed)

    def read(self, line: int, row: Row) -> ItemChange | Fault:
        fields = ItemFields()
        column = self._id_column
        try:
            item_id = self._ids.read(row[column])
            for column, set_field in self._setters:
                if row[column] is not ABSENT:
                    set_field(fields, row[column])
        except InvalidInputError as error:
            return cell_fault(self._table, line, column, row[column], error)
        try:
            check_metadata(fields.get("metadata", {}))
        except InvalidInputError as error:
            return Fault(line, f"the metadata {error}")
        return ItemChange(item_id, fields)

    def notes(self) -> list[str]:
        return self._notes + [f"{subject}: {note}" for subject, note in self._ids.notes.items()]


def _set_title(fields: ItemFields, cell: Cell) -> None:
    fields["title"] = None if is_blank(cell) else check_title(read_text(cell))


def _set_categories(reader: CategoryReader, name: str, fields: ItemFields, cell: Cell) -> None:
    if isinstance(cell, dict):  # Gorse's Labels may be any JSON
        fields.setdefault("metadata", {})[name] = cell
    else:
        fields["categories"] = check_categories(fields.get("categories", []) + reader.read(cell))


def _set_available(when: bool, fields: ItemFields, cell: Cell) -> None:
    if not is_missing(cell):
        fields["available"] = fields.get("available", True) and read_boolean(cell) == when


def _set_boost(numbers: NumberReader, fields: ItemFields, cell: Cell) -> None:
    if not is_missing(cell):
        fields["boost"] = check_boost(numbers.read(cell))


def _set_boost_until(times: TimeReader, fields: ItemFields, cell: Cell) -> None:
    fields["boost_until_us"] = times.read(cell)


def _set_whole_metadata(fields: ItemFields, cell: Cell) -> None:
    value: Any = {} if is_missing(cell) else cell
    if isinstance(value, str):
        try:
            value = orjson.loads(value)
        except orjson.JSONDecodeError:
            value = None
    if not isinstance(value, dict):
        raise InvalidInputError("must be a JSON object")
    fields.setdefault("metadata", {}).update(value)


def _set_metadata(key: str, read: Reader, keep_null: bool, fields: ItemFields, cell: Cell) -> None:
    metadata = fields.setdefault("metadata", {})
    if (value := read(cell)) is not None or keep_null:
        metadata[key] = value
