"""Events as CSV or JSON Lines that import back to exactly the same events."""

import csv
import io
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, Literal

import orjson

from app.domain.batches import batched
from app.domain.events import Event
from app.domain.values import format_optional_time
from app.files.ids import protect

_NAMES = ("user_id", "item_id", "rating", "timestamp", "type", "weight", "event_id")
_PIECE_EVENTS = 2000


def write_events(events: Iterable[Event], format: Literal["csv", "jsonl"]) -> Iterator[bytes]:
    """UTF-8, in pieces of some thousand events."""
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
