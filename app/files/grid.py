"""A table from the bare rows of a CSV file or a sheet: where it starts and what is no data."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from operator import itemgetter

from app.domain.errors import InvalidInputError
from app.files.cells import TOTAL
from app.files.columns import Schema
from app.files.table import SAMPLE_ROWS, Block, Blocks, Cell, Fault, Row, Table, is_blank, show_all

_NUMBER_OR_DATE = re.compile(r"\s*[+-]?\d[\d.,:/TZ +-]*")


def first_rows(blocks: Blocks) -> list[tuple[int, Row]]:
    numbered = (pair for block in blocks() for pair in zip(block.lines, block.rows, strict=True))
    return list(islice((pair for pair in numbered if _filled(pair[1])), SAMPLE_ROWS))


def find_header(rows: list[Row], schema: Schema) -> int | None:
    """The row that names the most columns, under any titles and notes."""
    known = {
        index: schema.count_known_names(row)
        for index, row in enumerate(rows)
        if schema.is_header(row)
    }
    for index in sorted(known, key=lambda index: -known[index]):
        row = rows[index]
        # Further down a table, "Movie" or "Item" is somebody's title and not a column's name.
        widest_above = max(map(_filled, rows[:index]), default=0)
        if widest_above < _filled(row) or (known[index] > 1 and not any(map(_is_value, row))):
            return index
    return None


def read_grid(blocks: Blocks, schema: Schema, description: list[str], *, is_sheet: bool) -> Table:
    word = "row" if is_sheet else "line"
    head = first_rows(blocks)
    if not head:
        for fault in (fault for block in blocks() for fault in block.faults):
            raise InvalidInputError(f"{word} {fault.line}: {fault.cause}")
        return Table([], [], blocks, description)
    rows = [row for _, row in head]
    start, has_header = _find_start(rows, schema)
    line, first = head[start]
    description = [*description, f"header: {f'{word} {line}' if has_header else 'none'}"]
    if start:
        titles = [next(cell for cell in row if not is_blank(cell)) for row in rows[:start]]
        description.append(f"passed over above the table: {show_all(titles, 5)}")
    width = len(first) if has_header or not is_sheet else max(map(len, rows))
    names = [str(cell).strip() for cell in first] if has_header else [""] * width
    header = first if has_header else None
    first_line = line + 1 if has_header else line if start else 1
    body = partial(_body, blocks, first_line, _Shape(width, first, header, is_sheet))
    sample = [(row + [""] * width)[:width] for row in rows[start + has_header :]]
    return Table(names, sample, body, description, has_header, line_word=word)


def _find_start(rows: list[Row], schema: Schema) -> tuple[int, bool]:
    """The table's first row, and whether that is a header."""
    wanted = schema.options.header
    if wanted is False:
        return 0, False
    if (header := find_header(rows, schema)) is not None:
        return header, True
    start = next((index for index, row in enumerate(rows) if _filled(row) > 1), 0)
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


def _filled(row: Row) -> int:
    return len(row) - sum(map(is_blank, row))


def _is_value(cell: Cell) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER_OR_DATE.fullmatch(cell))


class _Shape:
    """Brings rows to the table's width, and drops empty rows and repeats of the header."""

    def __init__(self, width: int, first: Row, header: Row | None, is_sheet: bool) -> None:
        self._width = width
        self._header = header
        self._is_sheet = is_sheet
        self._least = max(index for index, cell in enumerate(first, 1) if not is_blank(cell))

    def fit(self, block: Block, first_line: int) -> Block:
        if self._fits(block, first_line):
            return block
        lines, rows = [], []
        faults = [fault for fault in block.faults if fault.line >= first_line]
        for line, row in zip(block.lines, block.rows, strict=True):
            if line < first_line or row == self._header or not _filled(row):
                continue
            # In text, a wrong count means that cells have shifted or the line is cut short.
            if not self._is_sheet and (len(row) < self._least or _filled(row[self._width :])):
                cause = f"expected {self._width} cells, found {len(row)}: {show_all(row, 8)}"
                faults.append(Fault(line, cause))
            else:
                lines.append(line)
                rows.append((row + [""] * self._width)[: self._width])
        return Block(lines, rows, faults, block.progress)

    def _fits(self, block: Block, first_line: int) -> bool:
        return (
            set(map(len, block.rows)) == {self._width}
            and not block.faults
            and block.lines[0] >= first_line
            and all(map(itemgetter(0), block.rows))
            and self._header not in block.rows
        )


def _body(blocks: Blocks, first_line: int, shape: _Shape) -> Iterator[Block]:
    held = Block([], [], [], 0.0)  # one behind, so that the last row is known as such
    for block in blocks():
        block = shape.fit(block, first_line)
        if block.rows or block.faults:
            yield held
            held = block
    yield _without_total(held)


def _without_total(block: Block) -> Block:
    if block.rows:
        label, *rest = [cell for cell in block.rows[-1] if not is_blank(cell)] or [""]
        if TOTAL.fullmatch(str(label).strip()) and all(map(_is_value, rest)):
            fault = Fault(block.lines[-1], f"{show_all([label])} starts a row of totals, not data")
            return Block(block.lines[:-1], block.rows[:-1], [*block.faults, fault], block.progress)
    return block
