"""Writes events and items as CSV or JSON Lines that import back exactly, and lists likewise."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, Literal

import orjson

from app.domain.batches import batched
from app.domain.events import Event
from app.domain.values import format_optional_time
from app.files.values.ids import protect, unprotect

_NAMES = ("user_id", "item_id", "rating", "timestamp", "type", "weight", "event_id")
ITEM_NAMES = (
    "item_id", "title", "categories", "available", "boost", "boost_until", "published_at",
    "available_until", "metadata",
)  # fmt: skip
_PIECE_EVENTS, _PIECE_ITEMS = 2000, 200

Format = Literal["csv", "jsonl"]


def write_events(events: Iterable[Event], format: Format) -> Iterator[bytes]:
    """The file's content as UTF-8, in pieces."""
    batches = batched(events, _PIECE_EVENTS)
    return _write_csv(batches) if format == "csv" else map(_json_lines, batches)


def _write_csv(batches: Iterator[list[Event]]) -> Iterator[bytes]:
    cell = lru_cache(maxsize=50_000)(lambda text: text and protect(text))
    yield _csv_lines([_NAMES])
    for events in batches:
        yield _csv_lines(
            (
                cell(user),
                cell(item),
                rating,
                format_optional_time(time_us),
                cell(type),
                weight,
                cell(event_id),
            )
            for user, item, rating, time_us, type, weight, event_id in events
        )


def _csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def _json_lines(events: list[Event]) -> bytes:
    """Each line is a valid body for POST /v1/ratings."""
    lines = []
    for event in events:
        values = (*event[:3], format_optional_time(event.time_us), *event[4:])
        pairs = zip(_NAMES, values, strict=True)
        lines.append(orjson.dumps({name: value for name, value in pairs if value is not None}))
    return b"\n".join(lines) + b"\n"


def write_items(items: Iterable[Mapping[str, Any]], format: Format) -> Iterator[bytes]:
    """The file's content as UTF-8, in pieces. Items are as GET /v1/items/{id} shows them."""
    if format == "csv":
        yield _csv_lines([ITEM_NAMES])
    for batch in batched(items, _PIECE_ITEMS):
        if format == "csv":
            yield _csv_lines(
                [_item_cell(name, item[name]) for name in ITEM_NAMES] for item in batch
            )
        else:
            yield b"".join(orjson.dumps(item) + b"\n" for item in batch)


def write_header(names: Sequence[str], format: Format) -> bytes:
    return _csv_lines([names]) if format == "csv" else b""


def write_rows(names: Sequence[str], rows: Iterable[Mapping[str, Any]], format: Format) -> bytes:
    """Lines with these fields of each row, and no header. A field that a row lacks is null."""
    if format == "jsonl":
        return b"".join(orjson.dumps({n: row.get(n) for n in names}) + b"\n" for row in rows)
    text_cell = cache(_item_cell)

    def cell(name: str, value: Any) -> Any:
        if isinstance(value, str):
            return text_cell(name, value)
        return value if isinstance(value, (int, float)) else _item_cell(name, value)

    return _csv_lines(map(cell, names, map(row.get, names)) for row in rows)


def _item_cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return protect(_quoted(value) if name == "title" else value)
    # Where the list separator is ";", a spreadsheet would start a cell, perhaps a formula, there.
    return re.sub(r";(?! ?\w)", r"\\u003b", orjson.dumps(value).decode())


def _quoted(title: str) -> str:
    """The title as a JSON string, if a CSV cell would lose it: empty, or with line breaks."""
    is_plain = title and title.isprintable() and _unquoted(title) == title
    return title if is_plain else orjson.dumps(title).decode()


def _unquoted(text: str) -> str:
    with suppress(orjson.JSONDecodeError):
        if text.startswith('"') and _quoted(title := str(orjson.loads(text))) == text:
            return title
    return text


def read_exported_title(cell: str) -> str:
    """The title that `write_items` wrote into this CSV cell."""
    return _unquoted(unprotect(cell) or cell)
