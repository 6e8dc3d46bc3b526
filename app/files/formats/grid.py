"""Finds the table in the rows of a CSV file or a sheet, without titles, blanks and totals."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from app.domain.errors import InvalidInputError
from app.files.columns import Schema
from app.files.table import (
    SAMPLE_ROWS,
    Block,
    Cell,
    Fault,
    RaggedBlock,
    RawBlocks,
    Row,
    Table,
    is_blank,
    show,
    show_all,
)
from app.files.values.cells import TOTAL

_NUMBER_OR_DATE = re.compile(r"\s*[+-]?\d[\d.,:/TZ +-]*")


def first_rows(blocks: RawBlocks) -> list[tuple[int, Row]]:
    """The first rows that are not blank, each with its line number."""
    numbered = (pair for block in blocks() for pair in zip(block.lines, block.rows, strict=True))
    return list(islice((pair for pair in numbered if _count_filled(pair[1])), SAMPLE_ROWS))


def find_header(rows: list[Row], schema: Schema) -> int | None:
    """The index of the row with the most known column names, or None if none is a header."""
    known = {
        index: schema.count_known_names(row)
        for index, row in enumerate(rows)
        if schema.is_header(row)
    }
    for index in sorted(known, key=lambda index: -known[index]):
        row = rows[index]
        # Further down a table, "Movie" or "Item" is somebody's title and not a column's name.
        is_widest_yet = max(map(_count_filled, rows[:index]), default=0) < _count_filled(row)
        if known[index] > 1:
            if is_widest_yet or not any(map(_is_value, row)):
                return index
        elif is_widest_yet and not _is_value(row[0]):
            return index
    return None


def read_grid(
    blocks: RawBlocks, schema: Schema, description: list[str], *, is_sheet: bool
) -> Table:
    """The table that these raw rows hold."""
    word = "row" if is_sheet else "line"
    head = first_rows(blocks)
    if not head:
        for fault in (fault for block in blocks() for fault in block.faults):
            raise InvalidInputError(f"{word} {fault.line}: {fault.cause}")
        return Table([], [], lambda: iter(()), description)
    rows = [row for _, row in head]
    start, has_header = _find_start(rows, schema)
    line, first = head[start]
    description = [*description, f"header: {f'{word} {line}' if has_header else 'none'}"]
    if start:
        titles = [next(cell for cell in row if not is_blank(cell)) for row in rows[:start]]
        description.append(f"passed over above the table: {show_all(titles, 5)}")
    width = len(first) if has_header or not is_sheet else max(map(len, rows))
    names = [str(cell).strip() for cell in first] if has_header else [""] * width
    header = list(first) if has_header else None
    first_line = line + 1 if has_header else line if start else 1
    filled_width = max(index for index, cell in enumerate(first, 1) if not is_blank(cell))
    shape = _Shape(first_line, width, None if is_sheet else filled_width, header)
    body = partial(_body, blocks, shape)
    sample = [_padded(row, width) for row in rows[start + has_header :]]
    return Table(names, sample, body, description, has_header, line_word=word)


def _find_start(rows: list[Row], schema: Schema) -> tuple[int, bool]:
    """The table's first row, and whether that is a header."""
    wanted = schema.options.header
    if wanted is False:
        return 0, False
    if (header := find_header(rows, schema)) is not None:
        return header, True
    start = next((index for index, row in enumerate(rows) if _count_filled(row) > 1), 0)
    if any(_is_value(cell) for row in rows[:start] for cell in row):
        start = 0  # not titles, but rows that lack cells
    first, below = rows[start], rows[start + 1 :]
    if wanted or any(map(_is_value, first)):
        return start, bool(wanted)
    over_values = any(all(map(_is_value, column)) for column in zip(*below, strict=False))
    if over_values or schema.count_known_names(first):
        return start, True
    if any(character.isdigit() for cell in first for character in str(cell)):
        return start, False
    raise InvalidInputError(
        f"the first row, {show_all(first)}, may be data or a header with unknown names: "
        "pass --no-header, or --header and the columns, as in --item-column 2"
    )


def _count_filled(row: Row) -> int:
    """The number of cells that are not blank."""
    return len(row) - sum(map(is_blank, row))


def _padded(row: Row, width: int) -> Row:
    return [*row[:width], *[""] * (width - len(row))]


def _is_value(cell: Cell) -> bool:
    """Whether a cell is a number or a date, and so no column's name."""
    return not isinstance(cell, str) or bool(_NUMBER_OR_DATE.fullmatch(cell))


@dataclass(frozen=True)
class _Shape:
    """Brings rows to the table's width, and drops empty rows and repeats of the header."""

    first_line: int
    width: int
    least_width: int | None
    """In text, a wrong count means that cells have shifted or the line is cut short."""
    header: list[Cell] | None

    def fit(self, raw: Block | RaggedBlock) -> Block:
        if isinstance(raw, Block) and self._fits(raw):
            return raw
        lines, rows = [], []
        faults = [fault for fault in raw.faults if fault.line >= self.first_line]
        for line, row in zip(raw.lines, raw.rows, strict=True):
            if line < self.first_line or list(row) == self.header or all(map(is_blank, row)):
                continue
            if self.least_width and (
                len(row) < self.least_width or _count_filled(row[self.width :])
            ):
                cause = f"expected {self.width} cells, found {len(row)}: {show_all(row, 8)}"
                faults.append(Fault(line, cause))
            else:
                lines.append(line)
                rows.append(_padded(row, self.width))
        return Block(lines, [*zip(*rows, strict=True)] or [()] * self.width, faults, raw.progress)

    def _fits(self, block: Block) -> bool:
        return (
            len(block.columns) == self.width
            and block.lines[0] >= self.first_line
            and all(map(str.strip, block.columns[0]))
            and not (self.header and self.header[0] in block.columns[0])
        )


def _body(blocks: RawBlocks, shape: _Shape) -> Iterator[Block]:
    held = None  # one behind, so that the last row is known as such
    for block in map(shape.fit, blocks()):
        if block.lines or block.faults:
            if held:
                yield held
            held = block
    if held:
        yield _without_total(held)


def _without_total(block: Block) -> Block:
    """Turn a last row of totals into a fault."""
    if block.lines:
        label, *rest = [cells[-1] for cells in block.columns if not is_blank(cells[-1])] or [""]
        if TOTAL.fullmatch(str(label).strip()) and all(map(_is_value, rest)):
            fault = Fault(block.lines[-1], f"{show(label)} starts a row of totals, not data")
            columns = [cells[:-1] for cells in block.columns]
            return Block(block.lines[:-1], columns, [*block.faults, fault], block.progress)
    return block
