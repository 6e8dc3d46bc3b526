"""Rows from CSV and its relatives: tabs, semicolons, `::`."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

from app.files.limits import check_column_count, check_record_length
from app.files.source import TextFile
from app.files.table import SAMPLE_ROWS, Block, Fault, Row

_USUAL = ("::", "\t", ";", ",")
_RARE = ("|", " ")
"""More often inside a cell than between two."""
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_MAX_RECORD_LINES = 1000


def detect_delimiter(file: TextFile, count_known_names: Callable[[Row], int]) -> str:
    """The delimiter that reveals a header, or else splits the first lines most evenly."""
    filled = (line for piece in file.pieces() for line in piece.lines() if line.strip())
    lines = list(islice(filled, SAMPLE_ROWS))
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0])):
        return hint[1].replace('"', ",")

    def merit(delimiter: str) -> tuple[int, bool, int, int]:
        names, widths = 0, Counter[int]()
        for line in lines:
            for row in _split_carefully([line], 1, delimiter, at_end=True)[0].rows:
                names = max(names, count_known_names(row))
                widths[len(row)] += len(row) > 1
        width, even_lines = max(widths.items(), key=lambda pair: pair[::-1], default=(1, 0))
        usual = delimiter in _USUAL and (2 * even_lines > len(lines) or names > 0)
        return names, usual, even_lines, width

    present = [each for each in _USUAL + _RARE if any(each in line for line in lines)]
    return max([*present, ","], key=merit)


def read_blocks(file: TextFile, delimiter: str) -> Iterator[Block]:
    unfinished: list[str] = []  # a record whose quoted cell goes on in the next piece
    first_line = 1
    for piece in file.pieces():
        first_line = piece.first_line - len(unfinished)
        lines = unfinished + piece.lines()
        if rows := _split_at_once(lines, delimiter):
            block, unfinished = Block(range(first_line, first_line + len(rows)), rows, [], 0), []
        else:
            block, unfinished = _split_carefully(lines, first_line, delimiter, at_end=False)
        first_line += len(lines) - len(unfinished)
        check_record_length(sum(map(len, unfinished)), first_line)
        yield _within_limits(block)._replace(progress=piece.progress)
    yield _within_limits(_split_carefully(unfinished, first_line, delimiter, at_end=True)[0])


def _within_limits(block: Block) -> Block:
    if block.rows:
        widest = max(block.rows, key=len)
        check_column_count(len(widest), f"line {block.lines[block.rows.index(widest)]}")
    return block


def _split_at_once(lines: list[str], delimiter: str) -> list[Row] | None:
    """The rows, if each line is one well-formed record."""
    if len(delimiter) > 1:
        return [line.split(delimiter) for line in lines]
    try:
        rows = list(_reader(lines, delimiter))
    except csv.Error:
        return None
    return rows if len(rows) == len(lines) else None


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _split_carefully(
    lines: list[str], first_line: int, delimiter: str, *, at_end: bool
) -> tuple[Block, list[str]]:
    """Record by record, so that a broken one costs only its first line. Also returns the rest."""
    numbers, rows, faults = [], [], []
    start = 0
    while start < len(lines):
        stop = min(start + _MAX_RECORD_LINES, len(lines))
        window = iter(range(start, stop))
        try:
            row = _read_record((lines[index] + "\n" for index in window), delimiter)
            end = next(window, stop)
        except csv.Error as error:
            may_go_on = not at_end and stop - start < _MAX_RECORD_LINES
            if may_go_on and "end of data" in str(error):
                break
            row, end = _repair(lines[start], delimiter, error), start + 1
        if isinstance(row, str):
            faults.append(Fault(first_line + start, row))
        else:
            numbers.append(first_line + start)
            rows.append(row)
        start = end
    return Block(numbers, rows, faults, 1.0), lines[start:]


def _read_record(lines: Iterator[str], delimiter: str) -> Row | str:
    if len(delimiter) > 1:
        return next(lines).removesuffix("\n").split(delimiter)
    return next(_reader(lines, delimiter))


def _repair(line: str, delimiter: str, error: csv.Error) -> Row | str:
    """The cells of a line that breaks the rules of quoting, or why it has none."""
    if line.count('"') % 2:
        return "a quote is opened and never closed"
    if "field limit" in str(error):
        return f"a cell must be at most {csv.field_size_limit():,} characters long"
    unpadded = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line)
    # Failing that, the quotes are part of the text, as in: "Weird Al" Yankovic
    return (_split_at_once([unpadded], delimiter) or [line.split(delimiter)])[0]
