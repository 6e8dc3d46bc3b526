"""Reads a file's content as an upload arrives: under a name that tells nothing."""

import io
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from openpyxl import Workbook

from app.domain.values import RatingRange
from app.files import read_events, read_impressions, read_items
from app.files.options import ReadOptions


def us(*fields):
    return int(datetime(*fields, tzinfo=UTC).timestamp()) * 1_000_000


NOW_US = us(2026, 1, 1)
ANY_RATING = RatingRange()


class Reading(NamedTuple):
    records: list
    skipped: int
    problems: list[str]
    description: list[str]


@contextmanager
def uploaded(content):
    with TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        yield path


def check_events(path, *, rating_range=ANY_RATING, progress=lambda _: None, **options):
    return read_events(
        path, ReadOptions(**options), rating_range=rating_range, now_us=NOW_US, progress=progress
    )


def check_items(path, **options):
    return read_items(path, ReadOptions(**options), progress=lambda _: None)


def check_impressions(path, **options):
    return read_impressions(path, ReadOptions(**options), now_us=NOW_US, progress=lambda _: None)


def read(content, check=check_events, **options):
    with uploaded(content) as path, check(path, **options) as checked:
        records = [record for chunk in checked.chunks() for record in chunk]
    assert checked.count == len(records)
    return Reading(records, checked.skipped, checked.problems, checked.description)


def events(content, **options):
    return read(content, **options).records


def items(content, **options):
    """The fields that the file sets in an empty catalogue, by item."""
    found = {}
    for row in read(content, check_items, **options).records:
        fields = found.setdefault(row.item_id, {})
        fields |= row.over(fields.get("metadata", {}))
    return found


def xlsx(*rows, edit=lambda sheet: None):
    workbook = Workbook()
    for row in rows:
        workbook.active.append(row)
    edit(workbook.active)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()
