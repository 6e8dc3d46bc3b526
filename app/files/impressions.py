"""Reads a table of impressions, which has a row for each list or for each item shown."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain, groupby, islice, repeat
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from app.domain.batches import batched
from app.domain.errors import InvalidInputError
from app.domain.impressions import MAX_SHOWN, Impression, parse_item_ids
from app.files.checked import CheckedFile, ColumnParsers, parse_columns
from app.files.columns import (
    ITEM_ID_NAMES,
    ITEM_WORDS,
    TIME_NAMES,
    USER_NAMES,
    Layout,
    Role,
    Schema,
    describe_columns,
    describe_ignored,
    plain_name,
)
from app.files.options import ReadOptions
from app.files.spool import sorted_on_disk
from app.files.table import SAMPLE_ROWS, Block, Cell, Fault, Table, is_blank, show
from app.files.values import ids
from app.files.values.cells import CachedParser
from app.files.values.lists import as_list, find_separator
from app.files.values.times import TimeReader

CHUNK_IMPRESSIONS = 2000

_LIST_NAMES = (
    *(word + "ids" for word in ITEM_WORDS), "shown", "shownitems", "impressions", "impression",
    "slate", "recommendations", *(word + "s" for word in ITEM_WORDS), "skus",
)  # fmt: skip
_SINGLE_NAMES = (*ITEM_ID_NAMES, *ITEM_WORDS)
_ROLES = (
    Role("user", USER_NAMES, required=True),
    Role("item", (*_LIST_NAMES, *_SINGLE_NAMES), required=True),
    Role("time", ("shownat", "impressiontime", *TIME_NAMES), required=True),
    Role("position", ("position", "rank", "pos", "slot", "itemposition", "listposition")),
    Role("list_id", ("listid", "impressionid", "requestid", "recommendationid", "recommid")),
    Role("placement", ("placement", "scenario", "widget", "surface", "itemlistname")),
)
_MIND_CLICK_LABEL = re.compile(r"(?<=^N)(\d+)-[01]$")
_POSITION = re.compile(r"\s*(\d{1,9})([.,]0)?\s*", re.ASCII)


class _Row(NamedTuple):
    user: str
    item: Any
    """One id, or a list of them."""
    time: int
    list_id: str | None
    placement: str | None
    position: int | None
    line: int


def read_impressions(
    path: Path, options: ReadOptions, *, now_us: int, progress: Callable[[float], None]
) -> CheckedFile[Impression]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    schema = Schema(_ROLES, lambda _: ["user", "item", "time"], options)
    checked = CheckedFile(schema, _decode, CHUNK_IMPRESSIONS, progress)
    with checked.reading(path) as table:
        if table.names:
            layout = schema.find_columns(table)
            parser = _RowParser(table, layout, options, now_us)
            rows: Iterator[_Row] = chain.from_iterable(
                checked.parse_blocks(table, layout, parser.parse)
            )
            if parser.has_row_per_item:
                rows = _join_items(rows, lambda fault: checked.report(table, [fault]))
            for batch in batched(rows, CHUNK_IMPRESSIONS):
                checked.add(
                    [(r.user, r.item, r.time, r.list_id, r.placement) for r in batch], len(batch)
                )
            ignored = [each for each in range(len(table.names)) if each not in layout.values()]
            notes = describe_columns(table, layout) + describe_ignored(table, ignored)
            checked.description = table.description + notes + parser.notes()
    return checked


def _decode(batches: Iterator[Any]) -> Iterator[Iterator[Impression]]:
    return (map(Impression._make, batch) for batch in batches)


def _join_items(rows: Iterable[_Row], report: Callable[[Fault], None]) -> Iterator[_Row]:
    """One row for each list, from a row for each item. A list's rows need not be adjacent."""
    ordered = sorted_on_disk(rows, _Row, key=_list_key)
    for _, group in groupby(ordered, key=_list_key):
        by_position: dict[int, _Row] = {}
        for index, row in enumerate(group):
            held = by_position.setdefault(index if row.position is None else row.position, row)
            if held.item != row.item:
                cause = f"its list already has {show(held.item)} at position {row.position}"
                report(Fault(row.line, f"{cause}; --list-id-column tells lists apart"))
            elif len(by_position) > MAX_SHOWN:
                by_position.popitem()
                report(Fault(row.line, f"its list has more than {MAX_SHOWN:,} items"))
        item_ids = [by_position[position].item for position in sorted(by_position)]
        yield min(by_position.values(), key=attrgetter("time"))._replace(item=item_ids)


def _list_key(row: _Row) -> tuple[str, str, str, int]:
    """Rows with a list id belong together even if each was logged as it scrolled into view."""
    user, _, time, list_id, placement, _, _ = row
    return user, list_id or "", placement or "", 0 if list_id else time


class _RowParser:
    """Parses blocks of rows, and notes how it read them."""

    def __init__(self, table: Table, layout: Layout, options: ReadOptions, now_us: int) -> None:
        self._item_cells = table.look_ahead(layout["item"])
        self._read_id = ids.read_exact_id if table.verbatim else ids.read_id
        self._users = ids.IdReader(table, layout["user"])
        self._items = ids.IdReader(table, layout["item"])
        self._times = TimeReader(options, table.look_ahead(layout["time"]), now_us)
        self._notes: dict[str, str] = {}
        is_single = plain_name(table.names[layout["item"]]) in _SINGLE_NAMES
        has_lists = any(map(_is_list, islice(self._item_cells(), SAMPLE_ROWS)))
        self.has_row_per_item = "position" in layout or (is_single and not has_lists)
        read_lists = CachedParser(self._read_list).read_all
        parsers: ColumnParsers = {
            "user": self._users.read_all,
            "item": self._items.read_all if self.has_row_per_item else read_lists,
            "time": self._read_times,
            "position": CachedParser(_read_position).read_all,
            "list_id": ids.optional_id_parser(table),
            "placement": ids.optional_id_parser(table),
            "line": list,
        }
        self._parse = partial(parse_columns, table, layout | {"line": len(table.names)}, parsers)

    def parse(self, block: Block) -> tuple[Iterator[_Row], list[Fault]]:
        columns, faults = self._parse(block._replace(columns=[*block.columns, block.lines]))
        return map(_Row, *(columns.get(role, repeat(None)) for role in _Row._fields)), faults

    def _read_times(self, cells: Sequence[Cell]) -> Sequence[int | None]:
        if None in (times_us := self._times.read_all(cells)):
            raise InvalidInputError("is missing")
        return times_us

    def _read_list(self, cell: Cell) -> list[str]:
        parts = as_list(cell.strip()) if isinstance(cell, str) else cell
        if isinstance(parts, str) and parts.startswith("[") and parts.endswith("]"):
            parts = parts[1:-1].replace("'", "")  # as numpy and warehouses print an array
        if isinstance(parts, str):
            parts = list(filter(None, map(str.strip, parts.split(self._separator))))
            if parts and all(map(_MIND_CLICK_LABEL.search, parts)):
                self._notes["MIND"] = "the click label after each id, -0 or -1, is dropped"
                parts = [_MIND_CLICK_LABEL.sub(r"\1", part) for part in parts]
        elif not isinstance(parts, list):
            parts = [] if is_blank(parts) else [parts]
        try:
            item_ids = parts if ids.are_plain_ids(parts) else list(map(self._read_id, parts))
        except InvalidInputError as error:
            raise InvalidInputError(f"holds an id that {error}") from None
        return parse_item_ids(item_ids)

    @cached_property
    def _separator(self) -> str:
        separator = find_separator(self._item_cells, "|,; ") or "|"
        self._notes["between items"] = show(separator)
        return separator

    def notes(self) -> list[str]:
        shape = "each item shown" if self.has_row_per_item else "each list"
        notes = self._notes | self._users.notes | self._items.notes | self._times.notes
        return [f"rows: one for {shape}", *(f"{name}: {note}" for name, note in notes.items())]


def _is_list(cell: Cell) -> bool:
    """Whether a cell plainly holds several ids. A comma or a space may be part of one."""
    if isinstance(cell, str):
        return "|" in cell or isinstance(as_list(cell.strip()), list)
    return isinstance(cell, list)


def _read_position(cell: Cell) -> int:
    if not (number := _POSITION.fullmatch(str(cell))):
        raise InvalidInputError("must be a whole number, from 0 or 1 up")
    return int(number[1])
