"""Parses and checks a catalogue file."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import orjson

from app.domain.errors import InvalidInputError
from app.domain.items import MAX_METADATA_BYTES, ItemFields, check_metadata
from app.files.checked import CheckedFile, cell_fault
from app.files.columns import (
    Layout,
    Schema,
    describe_columns,
    describe_ignored,
    listed_columns,
    plain_name,
)
from app.files.export import ITEM_NAMES
from app.files.items import setters
from app.files.items.columns import DATE_ROLES, ROLES, is_category_name
from app.files.items.row import ItemRow
from app.files.options import ReadOptions
from app.files.shops import is_on_sale, is_shopify, product_table
from app.files.table import ABSENT, Block, Fault, Row, Table, is_blank, show
from app.files.values.categories import CategoryReader
from app.files.values.ids import IdReader
from app.files.values.metadata import choose_readers
from app.files.values.numbers import NumberReader
from app.files.values.times import TimeReader

CHUNK_ITEMS = 1000
"""Fewer than events, since each may carry 16 KiB of metadata."""

_SHORTEST_CUT = 1000  # characters: a description, and no URL or code


def read_items(
    path: Path, options: ReadOptions, *, progress: Callable[[float], None]
) -> CheckedFile[ItemRow]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    schema = Schema(ROLES, lambda _: ["item", "title", "categories"], options)
    checked = CheckedFile(schema, _decode, CHUNK_ITEMS, progress)
    with checked.reading(path) as table:
        if table.names:
            layout = schema.find_columns(table)
            reader = _RowReader(table, layout, options)
            for rows in checked.parse_blocks(reader.table, layout, reader.parse):
                checked.add(rows, len(rows))
            checked.description = reader.table.description + reader.notes()
    return checked


def _decode(batches: Iterator[Any]) -> Iterator[Iterator[ItemRow]]:
    return (map(ItemRow._make, batch) for batch in batches)


class _RowReader:
    """Parses rows into `ItemRow`s, with one setter for each column."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions) -> None:
        self._options = options
        shop_table = product_table(table, layout, options)
        self.table = table = shop_table or table
        self._is_shop = shop_table is not None
        self._is_own_export = set(ITEM_NAMES) <= set(table.names)
        self._metadata_column = layout.get("metadata")
        self._keys: dict[int, str] = {}
        self._seen: set[int] = set()  # hashes, which take less memory than the ids
        self._remarks: dict[str, str] = {}
        self._notes = describe_columns(table, layout)
        self._id_column = layout["item"]
        self._ids = IdReader(table, self._id_column)
        self._setters = [
            (column, self._setter(role, column))
            for role, column in layout.items()
            if role != "item"
        ]
        dates = self._add_dates()
        for column in listed_columns("availability", options.availability_column, table):
            self._setters.append((column, partial(setters.set_in_stock, table.names[column])))
            self._notes.append(f"availability: {table.label(column)}")
        excluded = listed_columns("exclude", options.exclude_column, table)
        self._notes += describe_ignored(table, excluded)
        taken = {*layout.values(), *excluded, *(dates if self._is_own_export else ())}
        spare = [column for column in range(len(table.names)) if column not in taken]
        others = self._add_categories(spare)
        has_categories = "categories" in layout or others != spare or options.categories_column
        if "title" in layout and others and not has_categories and not self._is_shop:
            self._notes.append("categories: none; if a column has them, pass --categories-column")
        if "title" not in layout and others and has_categories and not options.title_column:
            self._notes.append("title: none; if a column has them, pass --title-column")
        self._add_metadata(others)

    def _setter(self, role: str, column: int) -> setters.Setter:
        ahead = self.table.look_ahead(column)
        name, times = self.table.names[column], TimeReader(self._options, ahead)
        by_role: dict[str, setters.Setter] = {
            "title": setters.set_title,
            "categories": partial(setters.set_categories, CategoryReader(name, ahead), name),
            "available": partial(setters.set_in_stock, name),
            "hidden": partial(setters.set_available, False),
            "boost": partial(setters.set_boost, NumberReader(self._options.decimal, ahead)),
            "boost_until": partial(setters.set_time, "boost_until_us", times),
            "metadata": setters.set_whole_metadata,
        }
        if self._is_own_export:
            by_role["title"] = partial(setters.set_exact_title, self.table.verbatim)
            by_role["categories"] = partial(setters.set_exact_categories, by_role["categories"])
        return by_role[role]

    def _add_dates(self) -> list[int]:
        """Add setters for the two dates, and return their columns.

        A column that was found by name counts only if it holds nothing but times.
        """
        table, options = self.table, self._options
        layout = Schema(DATE_ROLES, lambda _: [], options).find_columns(table)
        for role in DATE_ROLES:
            if (column := layout.get(role.name)) is None:
                continue
            ahead = table.look_ahead(column)
            field: Any = f"{role.name}_us"
            setter = setters.set_time if self._is_own_export else setters.set_date
            set_date = partial(setter, field, TimeReader(options, ahead))
            try:
                for cell in () if role.choice(options) or self._is_own_export else ahead():
                    set_date(ItemFields(), cell)
            except InvalidInputError as error:
                if plain_name(table.names[column]) != "published":  # which is mostly yes or no
                    self._notes.append(f"{table.label(column)} is only metadata: a cell {error}")
            else:
                self._setters.append((column, set_date))
                self._notes += describe_columns(table, {role.name: column})
        return list(layout.values())

    def _add_categories(self, spare: list[int]) -> list[int]:
        """Add setters for further columns of categories, and return the columns that remain."""
        others = []
        for column in spare:
            name = plain_name(self.table.names[column])
            is_usual = is_category_name(name)
            is_class = self.table.names[column] == "class:token_seq"  # RecBole's genres
            is_type = name == "type" and is_shopify(self.table)
            if (is_usual or is_class or is_type) and self._options.categories_column is None:
                self._setters.append((column, self._setter("categories", column)))
                self._notes.append(f"categories: {self.table.label(column)}")
            if not is_usual or self._options.categories_column is not None:
                others.append(column)
        return others

    def _add_metadata(self, spare: list[int]) -> None:
        """Add a setter that stores each of these columns under a metadata key."""
        table = self.table
        unnamed = [column for column in spare if table.has_header and not table.names[column]]
        named = [column for column in spare if column not in unnamed]
        keys: dict[str, str] = {}
        for column, (kind, read) in choose_readers(table, named, self._options).items():
            key = table.names[column] or f"column_{column + 1}"
            key = f"{key}_{column + 1}" if key in keys else key
            self._keys[column] = key
            keys[key] = f"{show(key)} ({kind})" if kind else show(key)
            self._setters.append((column, partial(setters.set_metadata, key, read, table.verbatim)))
        if keys:
            self._notes.append(f"metadata: {', '.join(keys.values())}")
        self._notes += describe_ignored(table, unnamed)

    def parse(self, block: Block) -> tuple[list[tuple[Any, ...]], list[Fault]]:
        results = list(map(self._parse_row, block.lines, block.rows))
        faults = [result for result in results if isinstance(result, Fault)]
        return [tuple(result) for result in results if isinstance(result, ItemRow)], faults

    def _parse_row(self, line: int, row: Row) -> ItemRow | Fault:
        fields = ItemFields()
        column = self._id_column
        try:
            item_id = self._ids.read(row[column])
            if hash(item_id) in self._seen and not self.table.verbatim:
                self._remarks["repeated items"] = "a later row changes only the cells that it fills"
                row = [ABSENT if is_blank(cell) else cell for cell in row]
            for column, set_field in self._setters:
                if row[column] is not ABSENT:
                    set_field(fields, row[column])
        except InvalidInputError as error:
            return cell_fault(self.table, line, column, row[column], error)
        if self._options.availability_column and is_on_sale(fields.get("metadata", {})) is False:
            fields["available"] = False  # a draft, whatever its stock
        if self._is_shop and _shorten(fields.get("metadata", {})):
            self._remarks["long texts"] = "cut, where an item's metadata would be too large"
        try:
            check_metadata(fields.get("metadata", {}))
        except InvalidInputError as error:
            return Fault(line, f"the metadata {error}")
        self._seen.add(hash(item_id))
        if self._metadata_column is not None and row[self._metadata_column] is not ABSENT:
            return ItemRow(item_id, fields, None)
        keys = [key for column, key in self._keys.items() if row[column] is not ABSENT]
        return ItemRow(item_id, fields, keys)

    def notes(self) -> list[str]:
        remarks = self._ids.notes | self._remarks
        return self._notes + [f"{subject}: {note}" for subject, note in remarks.items()]


def _shorten(metadata: dict[str, Any]) -> bool:
    """Halve the longest text until the metadata fits. Returns whether any was cut."""
    texts, was_cut = [key for key, value in metadata.items() if isinstance(value, str)], False
    with suppress(orjson.JSONEncodeError):  # which `check_metadata` then explains
        while texts and len(orjson.dumps(metadata)) > MAX_METADATA_BYTES:
            key = max(texts, key=lambda key: len(metadata[key]))
            if len(metadata[key]) < _SHORTEST_CUT:
                break
            metadata[key], was_cut = metadata[key][: len(metadata[key]) // 2], True
    return was_cut
