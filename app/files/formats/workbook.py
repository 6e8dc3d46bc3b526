"""Rows from the sheets of an xlsx workbook."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from datetime import date, time, timedelta
from pathlib import Path
from typing import IO, Any
from xml.parsers import expat
from zipfile import ZipFile

from openpyxl.reader.excel import ExcelReader

from app.domain.errors import InvalidInputError, TooLargeError
from app.files import limits
from app.files.formats.source import damage_reported
from app.files.table import BLOCK_ROWS, Cell, RaggedBlock, Row, is_blank, show

_ZERO_PADDED = re.compile("00+")
_BLOCK_CELLS = 20_000
_DAMAGED = "the file is not an xlsx workbook or a zip archive, or is damaged"


@contextmanager
def open_sheets(path: Path) -> Iterator[list[Any]]:
    """The workbook's sheets, opened for streaming."""
    # It warns of styles and extensions that it drops, none of which bears on a value.
    warnings.filterwarnings("ignore", module="openpyxl")
    with path.open("rb") as file:
        with damage_reported(_DAMAGED):
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            reader.archive = _GuardedArchive(file)
            unpacked_bytes = sum(part.file_size for part in reader.archive.infolist())
            limits.check_expansion(path.stat().st_size, unpacked_bytes)
            reader.read()
        yield list(reader.wb.worksheets)


def read_blocks(sheet: Any) -> Iterator[RaggedBlock]:
    stated_rows = sheet.max_row or limits.MAX_SHEET_ROWS
    lines: list[int] = []
    rows: list[Row] = []
    cells = 0
    for line, row in _read_rows(sheet):
        lines.append(line)
        rows.append(row)
        cells += len(row) + sum(len(cell) for cell in row if isinstance(cell, str)) // 100
        if len(rows) == BLOCK_ROWS or cells > _BLOCK_CELLS:
            yield RaggedBlock(lines, rows, [], min(line / stated_rows, 1.0))
            lines, rows, cells = [], [], 0
    yield RaggedBlock(lines, rows, [], 1.0)


def _read_rows(sheet: Any) -> Iterator[tuple[int, Row]]:
    unbounded = copy(sheet)
    unbounded.reset_dimensions()  # some programs state a size that leaves rows out
    with damage_reported(_DAMAGED):
        for line, cells in enumerate(unbounded.iter_rows(), 1):
            row = [_value(cell) for cell in cells]
            while row and is_blank(row[-1]):
                row.pop()
            limits.check_column_count(len(row), f"row {line}")
            if row:
                yield line, row


def _value(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return str(value)
    if type(value) is int and _ZERO_PADDED.fullmatch(cell.number_format):
        return str(value).zfill(len(cell.number_format))  # 7 shown as 007
    if type(value) in (int, float) and abs(value) >= 1e15:
        return f"{value:.14E}"  # a sheet keeps 15 digits, so this is no longer anyone's id
    return value


class _GuardedArchive(ZipFile):
    """A zip archive that refuses any part too large for openpyxl to load."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._measured: set[str] = set()

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        """A part that openpyxl parses whole, such as the styles."""
        if self.getinfo(name).file_size > limits.MAX_WORKBOOK_PART_BYTES:
            raise _part_too_large(name)
        with super().open(name) as part:
            return part.read(limits.MAX_WORKBOOK_PART_BYTES)

    def open(self, name: Any, *args: Any, **kwargs: Any) -> IO[bytes]:
        """A part that openpyxl streams: a sheet, or the shared strings."""
        if name not in self._measured:
            with super().open(name) as part:
                _PartSizeCheck(name).measure(part)
            self._measured.add(name)
        return super().open(name)


def _part_too_large(name: str) -> TooLargeError:
    return TooLargeError(f"the workbook's part {show(name)} is too large: save the sheet as CSV")


class _PartSizeCheck:
    """Scans a streamed XML part, and raises if openpyxl would hold too much of it in memory."""

    _MAX_ELEMENTS = 200_000
    _MAX_SHARED_TEXTS = 2 * limits.MAX_SHEET_ROWS

    def __init__(self, name: str) -> None:
        self._name = name
        self._parser = expat.ParserCreate(namespace_separator=" ")
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._elements = self._elements_before = 0
        self._freed_bytes = self._start_byte = 0
        self._rows = self._shared_texts = 0

    def measure(self, part: IO[bytes]) -> None:
        while piece := part.read(64 * 1024):
            self._parser.Parse(piece)
            limits.check_row_count(self._rows)
            if (
                self._elements > self._MAX_ELEMENTS
                or part.tell() - self._freed_bytes > 4 * limits.MAX_WORKBOOK_PART_BYTES
                or self._shared_texts > self._MAX_SHARED_TEXTS
                or (self._shared_texts and part.tell() > limits.MAX_SHARED_TEXT_BYTES)
            ):
                raise _part_too_large(self._name)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith(" row"):  # openpyxl makes up the rows that a far number skips
            self._rows = max(self._rows + 1, int(float(attributes.get("r", 0))))
        if tag.endswith((" row", " si")):
            self._elements_before = self._elements
            self._start_byte = self._parser.CurrentByteIndex
        self._elements += 1

    def _end(self, tag: str) -> None:
        if tag.endswith((" row", " si")):
            self._shared_texts += tag.endswith(" si")
            self._elements = self._elements_before
            self._freed_bytes += self._parser.CurrentByteIndex - self._start_byte
            self._start_byte = self._parser.CurrentByteIndex

    def _refuse_doctype(self, *_declaration: object) -> None:
        raise InvalidInputError("the workbook holds an XML document type, which none should")
