"""Checks a file of events, a column at a time."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.domain.errors import InvalidInputError
from app.domain.events import Event
from app.domain.values import DAY_US, RatingRange, check_not_ahead, check_weight
from app.files.checked import CheckedFile, cell_fault, filling
from app.files.columns import Layout
from app.files.events.columns import arrange, event_schema
from app.files.events.selection import Selection
from app.files.formats.detect import open_table
from app.files.options import ReadOptions
from app.files.table import Block, Cell, Fault, Table, show
from app.files.values import ids
from app.files.values.cells import Remembered, is_missing
from app.files.values.numbers import NumberReader
from app.files.values.times import TimeReader

if TYPE_CHECKING:
    from app.files.events.repeats import Repeats

CHUNK_EVENTS = 10_000
_DEFAULTS = {
    "user": None, "item": None, "rating": None, "time": None, "type": None, "weight": 1.0,
    "event_id": None,
}  # fmt: skip
"""The roles in the order of Event's fields, each with its value where a file has no such column."""
_TYPES_LISTED = 12
_RATING_LEVELS = 22  # no rating, and 0 to 10 in halves

_Columns = dict[str, Sequence[Any]]


def read_events(
    path: Path,
    options: ReadOptions,
    *,
    rating_range: RatingRange,
    now_us: int,
    progress: Callable[[float], None],
) -> CheckedFile[Event]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    from app.files.events.repeats import Repeats  # numpy would slow the start of every command

    schema = event_schema(options)
    repeats = Repeats()
    with (
        filling(partial(_unpack, repeats), CHUNK_EVENTS) as checked,
        open_table(path, schema) as table,
    ):
        checked.resources.callback(repeats.close)
        checked.description = [*table.description, "the file is empty"]
        if table.names:
            table, layout = arrange(table, schema)
            reader = _BlockReader(table, layout, options, rating_range, now_us)
            selection = Selection(table, layout, options, rating_range)
            checked.advice = schema.advice(table, layout)
            for block in table.blocks():
                columns, faults = reader.read(selection.apply(block))
                _mark_timeless(columns, repeats)
                checked.add(columns, len(columns["user"]))
                checked.report(table, faults, skip=options.skip_bad_lines)
                progress(block.progress)
            repeats.number()
            checked.description = [*table.description, *selection.notes(), *reader.notes()]
            checked.description += _timeless_note(repeats)
        progress(1.0)
    return checked


def _fields(columns: _Columns) -> Iterator[tuple[Any, ...]]:
    every = (columns.get(role, repeat(default)) for role, default in _DEFAULTS.items())
    return zip(*every, strict=False)


def _mark_timeless(columns: _Columns, repeats: "Repeats") -> None:
    """Keep a digest of each event that nothing else would identify on a second import."""
    if None not in columns.get("time", [None]):
        return
    contents = [
        _content(user, item, rating, type, weight)
        for user, item, rating, time_us, type, weight, event_id in _fields(columns)
        if time_us is None and event_id is None
    ]
    if contents:
        columns["digests"] = repeats.add(contents).hex()


def _content(user: str, item: str, rating: float | None, type: str | None, weight: float) -> str:
    """The ids made from this are stored, and a later import must match them: never change it."""
    rating_text = "" if rating is None else repr(rating + 0.0)  # -0.0 is 0.0
    return f"{user}\0{item}\0{rating_text}\0{type or ''}\0{weight!r}"


def _timeless_note(repeats: "Repeats") -> list[str]:
    note = f"events without a time: {repeats.count:,}, which get the time of their first import"
    return [note] if repeats.count else []


def _unpack(repeats: "Repeats", packs: Iterator[dict[str, Any]]) -> Iterator[Iterator[Event]]:
    repeats.rewind()
    for columns in packs:
        if "digests" in columns:
            made = iter(repeats.event_ids(bytes.fromhex(columns["digests"])))
            columns["event_id"] = [
                next(made) if time_us is None and event_id is None else event_id
                for _, _, _, time_us, _, _, event_id in _fields(columns)
            ]
        yield map(tuple.__new__, repeat(Event), _fields(columns))  # Event._make, but all in C


class _BlockReader:
    """Reads each column of a block at once, and cell by cell only where that fails."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        options: ReadOptions,
        rating_range: RatingRange,
        now_us: int,
    ) -> None:
        self._table = table
        self._layout = layout
        self._now_us = now_us
        ahead = {role: table.look_ahead(layout.get(role, 0)) for role in _DEFAULTS}
        self._times = TimeReader(options, ahead["time"], latest_us=now_us + DAY_US)
        self._ratings = ratings = NumberReader(options.decimal, ahead["rating"])
        self._weights = weights = NumberReader(options.decimal, ahead["weight"])
        self._types = Counter[str | None]()
        self._levels = Counter[float | None]()
        self._users = ids.IdReader(table, layout["user"])
        self._items = ids.IdReader(table, layout["item"])
        verbatim = table.verbatim

        def read_rating(cell: Cell) -> float | None:
            if is_missing(cell) or (rating := ratings.read(cell)) == options.unrated:
                return None
            return rating_range.check(rating)

        per_cell: dict[str, Callable[[Cell], Any]] = {
            "user": self._users.read,
            "item": self._items.read,
            "rating": read_rating,
            "type": ids.read_exact_label if verbatim else ids.read_label,
            "weight": lambda c: 1.0 if is_missing(c) else check_weight(weights.read(c)),
            "event_id": ids.read_exact_label if verbatim else ids.read_optional_id,
        }
        self._remembered = {role: Remembered(read) for role, read in per_cell.items()}

    def read(self, block: Block) -> tuple[_Columns, list[Fault]]:
        columns: _Columns = {}
        faults: dict[int, Fault] = {}
        for role, column in self._layout.items():
            column_cells = block.columns[column]
            try:
                columns[role] = self._read_column(role, column_cells)
            except InvalidInputError:
                columns[role] = self._read_singly(role, column_cells, block.lines, faults)
        if faults:
            good = [index for index in range(len(block.lines)) if index not in faults]
            columns = {role: [values[index] for index in good] for role, values in columns.items()}
        if len(self._types) <= _TYPES_LISTED:
            self._types.update(columns.get("type", ()))
        if len(self._levels) <= _RATING_LEVELS:
            self._levels.update(columns.get("rating", ()))
        return columns, [*block.faults, *faults.values()]

    def _read_column(self, role: str, column_cells: Sequence[Cell]) -> Sequence[Any]:
        if role == "time":
            return self._read_times(column_cells)
        if role in ("user", "item") and ids.are_plain_ids(column_cells):
            return column_cells
        if role == "event_id" and ids.are_plain_optional_ids(column_cells):
            return column_cells
        return self._remembered[role].read_all(column_cells)

    def _read_singly(
        self,
        role: str,
        column_cells: Sequence[Cell],
        lines: Sequence[int],
        faults: dict[int, Fault],
    ) -> list[Any]:
        values: list[Any] = []
        for index, cell in enumerate(column_cells):
            try:
                values += self._read_column(role, [cell])
            except InvalidInputError as error:
                values.append(None)
                fault = cell_fault(self._table, lines[index], self._layout[role], cell, error)
                faults.setdefault(index, fault)
        return values

    def _read_times(self, column_cells: Sequence[Cell]) -> Sequence[int | None]:
        times_us = self._times.read_all(column_cells)
        try:
            check_not_ahead(max(filter(None, times_us), default=0), self._now_us)
        except InvalidInputError:
            raise InvalidInputError("is more than a day ahead of the clock") from None
        return times_us

    def notes(self) -> list[str]:
        by_subject = self._users.notes | self._items.notes | self._times.notes
        notes = [f"{subject}: {note}" for subject, note in by_subject.items()]
        if self._ratings.saw_decimal_comma or self._weights.saw_decimal_comma:
            notes.append("decimal mark: comma")
        levels = [level for level, _ in self._levels.most_common() if level is not None]
        if len(levels) > 2 and levels[0] == min(levels) == 0:
            notes.append("0 is the commonest rating: if it means no rating, pass --unrated 0")
        if types := [show(type) for type, _ in self._types.most_common() if type is not None]:
            more = " and others" if len(self._types) > _TYPES_LISTED else ""
            notes.append(f"types: {', '.join(types[:_TYPES_LISTED])}{more}")
        return notes
