"""Parses and checks a file of events."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any

from app.domain.errors import InvalidInputError
from app.domain.events import Event
from app.domain.values import RatingRange, check_weight, parse_id
from app.files.checked import CheckedFile, ColumnParsers, Columns, parse_columns
from app.files.columns import Layout
from app.files.events.columns import event_schema, find_event_columns
from app.files.events.selection import Selection
from app.files.options import ReadOptions
from app.files.table import Block, Cell, Fault, Table, show
from app.files.values import ids
from app.files.values.cells import CachedParser, is_missing
from app.files.values.numbers import NumberReader
from app.files.values.times import TimeReader

if TYPE_CHECKING:
    from app.files.events.generated_ids import GeneratedIds

CHUNK_EVENTS = 10_000
_DEFAULTS = {
    "user": None, "item": None, "rating": None, "time": None, "type": None, "weight": 1.0,
    "event_id": None,
}  # fmt: skip
"""The roles in the order of Event's fields, each with its value where a file has no such column."""
_TYPES_LISTED = 12
_RATING_LEVELS = 22  # no rating, and 0 to 10 in halves


def read_events(
    path: Path,
    options: ReadOptions,
    *,
    rating_range: RatingRange,
    now_us: int,
    progress: Callable[[float], None],
) -> CheckedFile[Event]:
    """Check the whole file. `progress` is told the share done, from 0 to 1."""
    from app.files.events.generated_ids import GeneratedIds  # late, as numpy is slow to load

    schema, generated = event_schema(options), GeneratedIds()
    checked = CheckedFile(schema, partial(_decode, generated), CHUNK_EVENTS, progress)
    checked.resources.callback(generated.close)
    with checked.reading(path) as table:
        if table.names:
            table, layout = find_event_columns(table, schema)
            parser = _EventParser(table, layout, options, rating_range, now_us)
            for columns in checked.parse_blocks(table, layout, parser.parse):
                _add_digests(columns, generated)
                checked.add(columns, len(columns["user"]))
            generated.number()
            checked.description = table.description + parser.notes()
            if generated.count:
                checked.description.append(
                    f"events without a time: {generated.count:,}, "
                    "which get the time of their first import"
                )
    return checked


def _fields(columns: Columns) -> Iterator[tuple[Any, ...]]:
    """Each row's values in the order of Event's fields."""
    every = (columns.get(role, repeat(default)) for role, default in _DEFAULTS.items())
    return zip(*every, strict=False)


def _add_digests(columns: Columns, generated: "GeneratedIds") -> None:
    """Add a hash of each event that has neither time nor id, from which its id is made."""
    if None not in columns.get("time", [None]):
        return
    contents = [
        _content(user, item, rating, type, weight)
        for user, item, rating, time_us, type, weight, event_id in _fields(columns)
        if time_us is None and event_id is None
    ]
    if contents:
        columns["digests"] = generated.add(contents).hex()


def _content(user: str, item: str, rating: float | None, type: str | None, weight: float) -> str:
    """The text that is hashed. Stored ids depend on it, so it must never change."""
    rating_text = "" if rating is None else repr(rating + 0.0)  # -0.0 is 0.0
    return f"{user}\0{item}\0{rating_text}\0{type or ''}\0{weight!r}"


def _decode(
    generated: "GeneratedIds", batches: Iterator[dict[str, Any]]
) -> Iterator[Iterator[Event]]:
    """Events from the stored columns, with generated ids where they need one."""
    generated.rewind()
    for columns in batches:
        if "digests" in columns:
            made = iter(generated.event_ids(bytes.fromhex(columns["digests"])))
            columns["event_id"] = [
                next(made) if time_us is None and event_id is None else event_id
                for _, _, _, time_us, _, _, event_id in _fields(columns)
            ]
        yield map(tuple.__new__, repeat(Event), _fields(columns))  # Event._make, but all in C


class _EventParser:
    """Parses blocks of rows into the fields of events, and notes what it saw."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        options: ReadOptions,
        rating_range: RatingRange,
        now_us: int,
    ) -> None:
        self._selection = Selection(table, layout, options, rating_range)
        ahead = {role: table.look_ahead(layout.get(role, 0)) for role in _DEFAULTS}
        self._times = TimeReader(options, ahead["time"], now_us)
        self._ratings = ratings = NumberReader(options.decimal, ahead["rating"])
        self._weights = weights = NumberReader(options.decimal, ahead["weight"])
        self._types, self._one_type = Counter[str | None](), _label(options.as_type)
        self._levels = Counter[float | None]()
        self._users = ids.IdReader(table, layout["user"])
        self._items = ids.IdReader(table, layout["item"])

        def read_rating(cell: Cell) -> float | None:
            if is_missing(cell) or (rating := ratings.read(cell)) == options.unrated:
                return None
            return rating_range.check(rating)

        def read_weight(cell: Cell) -> float:
            return 1.0 if is_missing(cell) else check_weight(weights.read(cell))

        parsers: ColumnParsers = {
            "user": self._users.read_all,
            "item": self._items.read_all,
            "rating": CachedParser(read_rating).read_all,
            "time": self._times.read_all,
            "type": CachedParser(
                ids.read_exact_label if table.verbatim else ids.read_label
            ).read_all,
            "weight": CachedParser(read_weight).read_all,
            "event_id": ids.optional_id_parser(table),
        }
        self._parse = partial(parse_columns, table, layout, parsers)

    def parse(self, block: Block) -> tuple[Columns, list[Fault]]:
        columns, faults = self._parse(self._selection.apply(block))
        if len(self._types) <= _TYPES_LISTED:
            self._types.update(columns.get("type", ()))
        if self._one_type:
            columns["type"] = [self._one_type] * len(columns["user"])
        if len(self._levels) <= _RATING_LEVELS:
            self._levels.update(columns.get("rating", ()))
        return columns, faults

    def notes(self) -> list[str]:
        by_subject = self._users.notes | self._items.notes | self._times.notes
        notes = self._selection.notes() + [f"{name}: {note}" for name, note in by_subject.items()]
        if self._ratings.saw_decimal_comma or self._weights.saw_decimal_comma:
            notes.append("decimal mark: comma")
        levels = [level for level, _ in self._levels.most_common() if level is not None]
        if len(levels) > 2 and levels[0] == min(levels) == 0:
            notes.append("0 is the commonest rating: if it means no rating, pass --unrated 0")
        if types := [show(type) for type, _ in self._types.most_common() if type is not None]:
            more = " and others" if len(self._types) > _TYPES_LISTED else ""
            stored = f", all stored as {show(self._one_type)}" if self._one_type else ""
            notes.append(f"types: {', '.join(types[:_TYPES_LISTED])}{more}{stored}")
        elif self._one_type:
            notes.append(f"types: {show(self._one_type)}")
        elif not levels:
            notes.append("types: none; if these are orders, pass --as-type purchase")
        return notes


def _label(type: str | None) -> str | None:
    try:
        return None if type is None else ids.read_label(parse_id(type))
    except InvalidInputError as error:
        raise InvalidInputError(f"--as-type {error}") from None
