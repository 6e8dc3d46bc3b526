"""Checks a catalogue file."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import orjson

from app.domain.errors import InvalidInputError
from app.domain.items import (
    MAX_METADATA_BYTES,
    ItemFields,
    check_boost,
    check_categories,
    check_metadata,
    check_title,
)
from app.domain.values import parse_id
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
from app.files.export import ITEM_NAMES, read_exported_title
from app.files.formats import open_table
from app.files.ids import IdReader
from app.files.metadata import Reader, choose_readers
from app.files.numbers import NumberReader
from app.files.options import ReadOptions
from app.files.shops import is_on_sale, is_shopify, product_table
from app.files.table import ABSENT, Cell, Fault, Row, Table, is_blank, show
from app.files.times import TimeReader, looks_like_time

CHUNK_ITEMS = 1000
"""Fewer than events, since each may carry 16 KiB of metadata."""

_SHORTEST_CUT = 1000  # characters: a description, and no URL or code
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
    Role("item", (*ITEM_ID_NAMES, "id", *ITEM_WORDS, "handle", "urlhandle"), required=True),
    Role("title", _TITLE_NAMES),
    Role("categories", _CATEGORY_NAMES),
    Role("available", ("available", "isavailable")),
    Role("hidden", ("ishidden", "hidden")),
    Role("boost", ("boost",)),
    Role("boost_until", ("boostuntil",)),
    Role("metadata", ("metadata",)),
)
_PUBLISHED_NAMES = (
    "publishedat", "publishedon", "publishat", "publishdate", "publisheddate", "publicationdate",
    "datepublished", "pubdate", "availablefrom", "availabilitydate", "postdate",
    "creationtimestamp", "createdat", "datecreated", "timestamp", "published",
)  # fmt: skip
_UNTIL_NAMES = (
    "availableuntil", "availableto", "unpublishat", "expiresat", "expirationdate", "expirydate",
    "expires", "validuntil",
)  # fmt: skip
_DATE_ROLES = (Role("published_at", _PUBLISHED_NAMES), Role("available_until", _UNTIL_NAMES))
_NO_DATE = ("0000-00-00", "0001-01-01")  # how MySQL and Go write a time that was never set

_TimeField = Literal["boost_until_us", "published_at_us", "available_until_us"]
_Setter = Callable[[ItemFields, Cell], None]


class ItemRow(NamedTuple):
    """What one row of a catalogue file says about an item."""

    item_id: str
    fields: ItemFields
    metadata_keys: list[str] | None
    """The keys that the row sets or clears. None if it replaces all of the metadata."""

    def over(self, stored_metadata: dict[str, Any]) -> ItemFields:
        """The fields to set on an item that has this metadata now."""
        fields, given = self.fields.copy(), self.fields.get("metadata", {})
        if keys := self.metadata_keys:
            merged = stored_metadata | given
            fields["metadata"] = {k: v for k, v in merged.items() if k in given or k not in keys}
        if "available" not in fields and keys and is_on_sale(given) is not None:
            # Judged with the stored keys, so that a draft stays hidden when its stock returns.
            fields["available"] = bool(is_on_sale(fields["metadata"]))
        return fields


def read_items(
    path: Path, options: ReadOptions, *, progress: Callable[[float], None]
) -> CheckedFile[ItemRow]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    schema = Schema(_ROLES, lambda _: ["item", "title", "categories"], options)
    with filling(_unpack, CHUNK_ITEMS) as checked, open_table(path, schema) as table:
        checked.description = [*table.description, "the file is empty"]
        if table.names:
            reader = _RowReader(table, schema)
            table, checked.advice = reader.table, reader.advice
            for block in table.blocks():
                results = list(map(reader.read, block.lines, block.rows))
                faults = [result for result in results if isinstance(result, Fault)]
                changes = [tuple(result) for result in results if isinstance(result, ItemRow)]
                checked.add(changes, len(changes))
                checked.report(table, block.faults + faults, skip=options.skip_bad_lines)
                progress(block.progress)
            checked.description = table.description + reader.notes()
        progress(1.0)
    return checked


def _unpack(packs: Iterator[Any]) -> Iterator[Iterator[ItemRow]]:
    return (map(ItemRow._make, pack) for pack in packs)


class _RowReader:
    """Holds for each column a setter, which puts a cell into an item's fields."""

    def __init__(self, table: Table, schema: Schema) -> None:
        self._options = schema.options
        layout = schema.find_columns(table)
        shop_table = product_table(table, layout, schema.options)
        self.table = table = shop_table or table
        self.advice = schema.advice(table, layout)
        self._is_shop = shop_table is not None
        self._is_own_export = set(ITEM_NAMES) <= set(table.names)
        self._metadata_column = layout.get("metadata")
        self._keys: dict[int, str] = {}
        self._seen: set[int] = set()  # hashes, which take less memory than the ids
        self._remarks: dict[str, str] = {}
        self._notes = describe_columns(table, layout)
        self._id_column = layout.pop("item")
        self._ids = IdReader(table, self._id_column)
        self._setters = [(column, self._setter(role, column)) for role, column in layout.items()]
        dates = self._add_dates()
        taken = {self._id_column, *layout.values(), *(dates if self._is_own_export else ())}
        spare = [column for column in range(len(table.names)) if column not in taken]
        self._add_metadata(self._add_categories(spare))

    def _setter(self, role: str, column: int) -> _Setter:
        ahead = self.table.look_ahead(column)
        name = self.table.names[column]
        setters: dict[str, _Setter] = {
            "title": _set_title,
            "categories": partial(_set_categories, CategoryReader(name, ahead), name),
            "available": partial(_set_available, True),
            "hidden": partial(_set_available, False),
            "boost": partial(_set_boost, NumberReader(self._options.decimal, ahead)),
            "boost_until": partial(_set_time, "boost_until_us", TimeReader(self._options, ahead)),
            "metadata": _set_whole_metadata,
        }
        if self._is_own_export:
            setters["title"] = partial(_set_exact_title, self.table.verbatim)
            setters["categories"] = partial(_set_exact_categories, setters["categories"])
        return setters[role]

    def _add_dates(self) -> list[int]:
        """Returns the columns of the two dates. One found by name must hold nothing but times."""
        table, options = self.table, self._options
        layout = Schema(_DATE_ROLES, lambda _: [], options).find_columns(table)
        for role in _DATE_ROLES:
            if (column := layout.get(role.name)) is None:
                continue
            ahead = table.look_ahead(column)
            field: Any = f"{role.name}_us"
            set_date = partial(
                _set_time if self._is_own_export else _set_date, field, TimeReader(options, ahead)
            )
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
        """Genres and tags side by side are all categories. Returns the other columns."""
        others = []
        for column in spare:
            name = plain_name(self.table.names[column])
            is_usual = name in _CATEGORY_NAMES or _CATEGORY_LEVEL.fullmatch(name)
            is_class = self.table.names[column] == "class:token_seq"  # RecBole's genres
            is_type = name == "type" and is_shopify(self.table)
            if (is_usual or is_class or is_type) and self._options.categories_column is None:
                self._setters.append((column, self._setter("categories", column)))
                self._notes.append(f"categories: {self.table.label(column)}")
            if not is_usual or self._options.categories_column is not None:
                others.append(column)
        return others

    def _add_metadata(self, spare: list[int]) -> None:
        table = self.table
        unnamed = [column for column in spare if table.has_header and not table.names[column]]
        named = [column for column in spare if column not in unnamed]
        keys: dict[str, str] = {}
        for column, (kind, read) in choose_readers(table, named, self._options).items():
            key = table.names[column] or f"column_{column + 1}"
            key = f"{key}_{column + 1}" if key in keys else key
            self._keys[column] = key
            keys[key] = f"{show(key)} ({kind})" if kind else show(key)
            self._setters.append((column, partial(_set_metadata, key, read, table.verbatim)))
        if keys:
            self._notes.append(f"metadata: {', '.join(keys.values())}")
        self._notes += describe_ignored(table, unnamed)

    def read(self, line: int, row: Row) -> ItemRow | Fault:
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


def _set_exact_title(verbatim: bool, fields: ItemFields, cell: Cell) -> None:
    if isinstance(cell, str) and (verbatim or cell):
        fields["title"] = check_title(cell if verbatim else read_exported_title(cell))
    else:
        _set_title(fields, cell)


def _set_exact_categories(otherwise: _Setter, fields: ItemFields, cell: Cell) -> None:
    names = cell
    with suppress(orjson.JSONDecodeError):
        names = orjson.loads(cell) if isinstance(cell, str) else cell
    if isinstance(names, list):
        fields["categories"] = check_categories(list(map(parse_id, names)))
    else:
        otherwise(fields, cell)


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


def _set_time(field: _TimeField, times: TimeReader, fields: ItemFields, cell: Cell) -> None:
    fields[field] = times.read(cell)


def _set_date(field: _TimeField, times: TimeReader, fields: ItemFields, cell: Cell) -> None:
    """Like `_set_time`, but a year such as 1998 is refused, and not read as Unix seconds."""
    if is_missing(cell) or str(cell).startswith(_NO_DATE):
        fields[field] = None
    elif looks_like_time(cell):
        fields[field] = times.read(cell)
    else:
        raise InvalidInputError("must be a time such as 2024-05-01T12:00:00Z")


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
