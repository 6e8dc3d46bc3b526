"""Imports and exports files. A file is checked whole before any of it is stored."""

import weakref
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import Any, NamedTuple, NotRequired

from typing_extensions import TypedDict

from app.domain.batches import batched
from app.domain.errors import UnavailableError
from app.domain.events import Event
from app.files import (
    CheckedFile,
    read_events,
    read_impressions,
    read_items,
    write_events,
    write_items,
)
from app.files.export import Format
from app.files.options import ReadOptions
from app.files.spool import read_records, sorted_on_disk, write_records
from app.files.table import show
from app.service import catalogue
from app.service.core import Service
from app.service.events.impressions import record_impressions
from app.service.events.record import Submission, lock_and_classify
from app.service.events.revise import revise_lazily
from app.store import events, items, planner, users
from app.store.database import Transaction

Progress = Callable[[str, float], None]
"""Is told a stage and the share of it that is done."""

_CHUNK_EVENTS = 20_000
_EXPORT_USERS = 200
_EXPORT_ITEMS = 1000
_UNTITLED_NAMED = 5


class Report(TypedDict):
    """`read_as` says how the file was read; `problems` names the first skipped lines. A `hint` is
    for people to read."""

    dry_run: bool
    rows: int
    skipped: int
    problems: list[str]
    read_as: list[str]
    hint: NotRequired[str]


class EventsReport(Report):
    recorded: int
    duplicate: int
    replaced: int


class ItemsReport(Report):
    created: int
    updated: int
    unchanged: int


class ImpressionsReport(Report):
    recorded: int
    duplicate: int


class Export(NamedTuple):
    """A snapshot of the database: its number of records, and the file's content in pieces."""

    records: int
    pieces: Iterator[bytes]


def import_events(
    service: Service, path: Path, options: ReadOptions, *, dry_run: bool, progress: Progress
) -> EventsReport:
    """Store a file's events. Each chunk is one commit, so that live writes are not held up."""
    counts: Counter[str] = Counter()
    numbers: dict[str, int] = {}
    now_us = service.clock()
    with read_events(
        path,
        options,
        rating_range=service.settings.rating_range,
        now_us=now_us,
        progress=partial(progress, "checking"),
    ) as checked:
        # In the file's own order, every chunk would rewrite pages all over the table.
        by_user = sorted_on_disk(chain.from_iterable(checked.chunks()), Event, key=itemgetter(0))
        for chunk in () if dry_run else batched(by_user, _CHUNK_EVENTS):
            with service.commit() as commit:
                change, statuses, _ = lock_and_classify(
                    commit.tx, [Submission(chunk, now_us)], numbers
                )
                if change.added or change.new_items:
                    revise_lazily(commit, change)
                if change.new_items:
                    item_ids = set(map(itemgetter(1), chunk))
                    numbers |= items.numbers(commit.tx, item_ids.difference(numbers))
            counts.update(statuses)
            progress("storing", counts.total() / checked.count)
        planner.after_loading(service.database, counts["recorded"])
        untitled = _untitled_in(service, checked) if dry_run else _untitled(service)
        return EventsReport(
            **_report(checked, dry_run, untitled),
            recorded=counts["recorded"],
            duplicate=counts["duplicate"],
            replaced=counts["replaced"],
        )


def import_items(
    service: Service, path: Path, options: ReadOptions, *, dry_run: bool, progress: Progress
) -> ItemsReport:
    """Apply a catalogue file, leaving alone the fields that it has no column for."""
    counts: Counter[str] = Counter()
    with read_items(path, options, progress=partial(progress, "checking")) as checked:
        for chunk in checked.chunks():
            catalogue.check_rows(service, chunk)
        for chunk in () if dry_run else checked.chunks():
            counts.update(catalogue.save(service, chunk)[0])
            progress("storing", counts.total() / checked.count)
        return ItemsReport(
            **_report(checked, dry_run, () if dry_run else _untitled(service)),
            created=counts["created"],
            updated=counts["updated"],
            unchanged=counts["unchanged"],
        )


def import_impressions(
    service: Service, path: Path, options: ReadOptions, *, dry_run: bool, progress: Progress
) -> ImpressionsReport:
    """Store a file's impressions, passing over those that are stored already."""
    counts: Counter[str] = Counter()
    now_us, checking = service.clock(), partial(progress, "checking")
    with read_impressions(path, options, now_us=now_us, progress=checking) as checked:
        for chunk in () if dry_run else checked.chunks():
            counts.update(record_impressions(service, chunk, now_us))
            progress("storing", counts.total() / checked.count)
        planner.after_loading(service.database, counts["recorded"])
        return ImpressionsReport(
            **_report(checked, dry_run), recorded=counts["recorded"], duplicate=counts["duplicate"]
        )


def export_events(service: Service, format: Format) -> Export:
    """Every event, user by user."""
    count, rows = _copy_snapshot(service, _all_events)
    return Export(count, write_events(map(Event._make, rows), format))


def export_items(service: Service, format: Format) -> Export:
    """Every item that is not deleted, in order of id."""
    count, views = _copy_snapshot(service, _all_items)
    return Export(count, write_items(views, format))


def _all_events(tx: Transaction) -> Iterator[tuple[Any, ...]]:
    after = ""
    while page := users.page(tx, after=after, limit=_EXPORT_USERS):
        yield from map(tuple, events.as_given(tx, [user.user_id for user in page]))
        after = page[-1].user_id


def _all_items(tx: Transaction) -> Iterator[catalogue.ItemView]:
    after = ""
    while page := items.page(tx, after=after, limit=_EXPORT_ITEMS, search="", category=None):
        yield from map(catalogue.view, page)
        after = page[-1].item_id


def _copy_snapshot(
    service: Service, read: Callable[[Transaction], Iterable[Any]]
) -> tuple[int, Iterator[Any]]:
    """Copy records to a temporary file, so that no transaction waits for a slow reader."""
    try:
        with ExitStack() as on_failure:
            file = on_failure.enter_context(TemporaryFile())
            with service.database.snapshot() as tx:
                count = write_records(file, read(tx))
            on_failure.pop_all()
    except OSError as error:
        raise UnavailableError(
            f"an export needs room in {gettempdir()}: {error.strerror}"
        ) from None
    records = read_records(file)
    weakref.finalize(records, file.close)  # also if the reader hangs up
    return count, records


def _untitled(service: Service) -> list[str]:
    with service.database.read() as tx:
        return items.untitled(tx, limit=_UNTITLED_NAMED + 1)


def _untitled_in(service: Service, checked: CheckedFile[Event]) -> list[str]:
    """The first of the file's items that would have no title."""
    found: dict[str, None] = {}
    for chunk in checked.chunks():
        item_ids = list(dict.fromkeys(event.item_id for event in chunk))
        with service.database.read() as tx:
            found |= dict.fromkeys(items.untitled_among(tx, item_ids))
        if len(found) > _UNTITLED_NAMED:
            break
    return list(found)


def _report(checked: CheckedFile[Any], dry_run: bool, untitled: Sequence[str] = ()) -> Report:
    report = Report(
        dry_run=dry_run,
        rows=checked.count,
        skipped=checked.skipped,
        problems=checked.problems,
        read_as=checked.description,
    )
    if untitled:  # in a catalogue with titles, these are often no product, but postage or a fee
        named = ", ".join(map(show, untitled[:_UNTITLED_NAMED]))
        more = " and others" if len(untitled) > _UNTITLED_NAMED else ""
        report["hint"] = (
            f"lists may hold items that have no title: {named}{more}. "
            "Describe them, or delete those that are no product"
        )
    return report
