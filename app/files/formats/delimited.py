"""Splits CSV text into rows, whatever its delimiter."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice

from app.files.formats.source import Piece, TextFile
from app.files.limits import check_column_count, check_record_length
from app.files.table import SAMPLE_ROWS, Block, Cell, Fault, RaggedBlock, Row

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

    def score(delimiter: str) -> tuple[int, bool, int, int]:
        names, widths = 0, Counter[int]()
        for line in lines:
            for row in _split_carefully([line], 1, delimiter, at_end=True)[0].rows:
                names = max(names, count_known_names(row))
                widths[len(row)] += len(row) > 1
        width, even_lines = max(widths.items(), key=lambda pair: pair[::-1], default=(1, 0))
        is_even = 2 * even_lines > len(lines)
        is_usual = delimiter in _USUAL and (is_even or names > 0)
        # Cut at its spaces or commas, a film's title may well yield "Movie" or "Name".
        header_names = names if names > 1 and (is_even or is_usual) else 0
        return header_names, is_usual, even_lines, width

    present = [each for each in _USUAL + _RARE if any(each in line for line in lines)]
    return max([*present, ","], key=score)


def read_blocks(file: TextFile, delimiter: str) -> Iterator[Block | RaggedBlock]:
    """All rows of the file, including any title and header."""
    unfinished: list[str] = []  # a record whose quoted cell goes on in the next piece
    line = 1
    for piece in file.pieces():
        if not unfinished and (block := _split_evenly(piece, delimiter)):
            check_column_count(len(block.columns), f"line {piece.first_line}")
            yield block
            continue
        line = piece.first_line - len(unfinished)
        lines = unfinished + piece.lines()
        ragged, unfinished = _split_carefully(lines, line, delimiter, at_end=False)
        line += len(lines) - len(unfinished)
        check_record_length(sum(map(len, unfinished)), line)
        yield _within_limits(ragged)._replace(progress=piece.progress)
    yield _within_limits(_split_carefully(unfinished, line, delimiter, at_end=True)[0])


def _within_limits(ragged: RaggedBlock) -> RaggedBlock:
    for line, row in zip(ragged.lines, ragged.rows, strict=True):
        check_column_count(len(row), f"line {line}")
    return ragged


def _split_evenly(piece: Piece, delimiter: str) -> Block | None:
    """The fast path: a block if each line is one well-formed record of the same width."""
    text = piece.text
    columns: list[Sequence[Cell]]
    if '"' in text or "\ufeff" in text or delimiter == " " or f"{delimiter} " in text:
        rows = _split_lines(piece.lines(), delimiter)
        columns = [*zip(*rows, strict=True)] if len(set(map(len, rows))) == 1 else []
    else:
        columns = _split_plain(text, delimiter)
    if not columns:
        return None
    lines = range(piece.first_line, piece.first_line + len(columns[0]))
    return Block(lines, columns, [], piece.progress)


def _split_plain(text: str, delimiter: str) -> list[Sequence[Cell]]:
    r"""The columns of text without quotes, if it is even. Making no rows is thrice as fast.

    >>> _split_plain("a,1\nb,2", ","), _split_plain("a,1\nb\nc,3,4", ",")
    ([['a', 'b'], ['1', '2']], [])
    """
    width = text.partition("\n")[0].count(delimiter) + 1
    line_ends = text.count("\n")
    cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)
    step = width + 1  # each line end is now a cell of its own
    if len(cells) != line_ends * step + width or cells[width::step].count("\n") != line_ends:
        return []
    return [cells[column::step] for column in range(width)]


def _split_lines(lines: list[str], delimiter: str) -> Sequence[Row]:
    """The rows, if each line is one well-formed record."""
    if len(delimiter) > 1:
        return [line.split(delimiter) for line in lines]
    try:
        rows = list(_reader(lines, delimiter))
    except csv.Error:
        return []
    return rows if len(rows) == len(lines) else []


def _reader(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _split_carefully(
    lines: list[str], first_line: int, delimiter: str, *, at_end: bool
) -> tuple[RaggedBlock, list[str]]:
    """Split record by record, so that a broken one loses only its first line.

    Also returns the last lines, if their record goes on in the next piece.
    """
    if whole := _split_lines(lines, delimiter):
        return RaggedBlock(range(first_line, first_line + len(lines)), whole, [], 1.0), []
    numbers, rows, faults = [], [], []
    start = 0
    while start < len(lines):
        stop = min(start + _MAX_RECORD_LINES, len(lines))
        window = iter(range(start, stop))
        try:
            row = next(_reader((lines[index] + "\n" for index in window), delimiter))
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
    return RaggedBlock(numbers, rows, faults, 1.0), lines[start:]


def _repair(line: str, delimiter: str, error: csv.Error) -> Row | str:
    """The cells of a line with invalid quoting, or a message if it cannot be split."""
    if '\\"' in line and (rows := _split_lines([line.replace('\\"', '""')], delimiter)):
        return rows[0]  # MySQL escapes a quote with a backslash
    if line.count('"') % 2:
        return "a quote is opened and never closed"
    if "field limit" in str(error):
        return f"a cell must be at most {csv.field_size_limit():,} characters long"
    unpadded = re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line)
    # Failing that, the quotes are part of the text, as in: "Weird Al" Yankovic
    return (_split_lines([unpadded], delimiter) or [line.split(delimiter)])[0]
