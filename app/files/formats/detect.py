"""Tells a file's format from its content, and opens it as a table."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from app.domain.errors import InvalidInputError
from app.files.columns import Schema
from app.files.formats import delimited
from app.files.formats.encoding import detect_encoding
from app.files.formats.grid import find_header, first_rows, read_grid
from app.files.formats.json_records import read_json_table
from app.files.formats.parquet import read_parquet_table
from app.files.formats.source import ZIP_MARK, TextFile, first_bytes, unpacked
from app.files.table import Table, show, show_all

_PARQUET_MARK = b"PAR1\x15"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"SQLite format 3\0": "an SQLite database",
    b"%PDF-": "a PDF document",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"\x1f\x8b": "compressed twice",
    b"<?xml": "XML",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
}
_REMARKS = re.compile(r"(\s*(//|#|```).*\n){0,20}\s*")
_ARRAY = re.compile(r"\[\s*([\[\]{]|\Z)")
_OBJECT = re.compile(r"""\{\s*["'}]""")
_OBJECT_LINE = re.compile(r".*(\},? *(\n|\Z)|\n\{|\Z)")


@contextmanager
def open_table(path: Path, schema: Schema) -> Iterator[Table]:
    """Unpack the file if need be, and open it in the format that its content shows."""
    wanted = schema.options.format
    with unpacked(path) as (plain, packing):
        start = first_bytes(plain)
        if wanted == "xlsx" or (wanted is None and start.startswith(ZIP_MARK)):
            from app.files.formats.workbook import open_sheets

            with open_sheets(plain) as sheets:
                yield _sheet_table(sheets, schema, packing)
        elif wanted == "parquet" or (wanted is None and start.startswith(_PARQUET_MARK)):
            yield read_parquet_table(plain, [f"format: parquet{packing}"])
        else:
            _refuse_other_formats(start)
            yield _text_table(plain, schema, packing)


def _refuse_other_formats(start: bytes) -> None:
    for mark, name in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise InvalidInputError(
                f"the file is {name}: save it as CSV, JSON Lines, a JSON array, xlsx or Parquet"
            )


def _text_table(path: Path, schema: Schema, packing: str) -> Table:
    options = schema.options
    encoding, encoding_note = (
        (options.encoding, options.encoding) if options.encoding else detect_encoding(path)
    )
    file = TextFile(path, encoding)
    format = options.format or ("csv" if options.delimiter else _detect_format(file.start()))
    description = [f"format: {format}{packing}", f"encoding: {encoding_note}"]
    if format != "csv":
        return read_json_table(file, format, description)
    delimiter = options.separator() or delimited.detect_delimiter(file, schema.count_known_names)
    description.append(f"delimiter: {show(delimiter)}")
    blocks = partial(delimited.read_blocks, file, delimiter)
    return read_grid(blocks, schema, description, is_sheet=False)


def _detect_format(start: str) -> str:
    remarks = _REMARKS.match(start)
    start = start[remarks.end() if remarks else 0 :]
    if _ARRAY.match(start):
        return "json"
    if _OBJECT.match(start):
        return "jsonl" if _OBJECT_LINE.match(start) else "json"
    return "csv"


def _sheet_table(sheets: list[Any], schema: Schema, packing: str) -> Table:
    from app.files.formats.workbook import read_blocks

    if not sheets:
        raise InvalidInputError("the workbook has no sheet")
    wanted = schema.options.sheet
    sheet = _data_sheet(sheets, schema) if wanted is None else _chosen_sheet(sheets, wanted)
    description = [f"format: xlsx{packing}", f"sheet: {show(sheet.title)}"]
    if others := [each.title for each in sheets if each is not sheet]:
        description.append(f"ignored sheets: {show_all(others)}")
    return read_grid(partial(read_blocks, sheet), schema, description, is_sheet=True)


def _chosen_sheet(sheets: list[Any], wanted: str) -> Any:
    by_position = {str(position): sheet for position, sheet in enumerate(sheets, 1)}
    by_title = {sheet.title.casefold(): sheet for sheet in sheets}
    if (sheet := (by_position | by_title).get(wanted.casefold())) is None:
        titles = show_all([each.title for each in sheets])
        raise InvalidInputError(f"--sheet: there is no sheet {show(wanted)} among {titles}")
    return sheet


def _data_sheet(sheets: list[Any], schema: Schema) -> Any:
    """The one visible sheet with a known header, or else with anything on it."""
    from app.files.formats.workbook import read_blocks

    filled, with_header = [], []
    for sheet in [each for each in sheets if each.sheet_state == "visible"]:
        if rows := [row for _, row in first_rows(partial(read_blocks, sheet))]:
            filled.append(sheet)
            if find_header(rows, schema) is not None:
                with_header.append(sheet)
    candidates = with_header or filled or sheets[:1]
    if len(candidates) > 1:
        titles = show_all([sheet.title for sheet in candidates])
        raise InvalidInputError(f"the sheets {titles} could each be meant: choose with --sheet")
    return candidates[0]
