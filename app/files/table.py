"""`Table`: the common form of every file format, with named columns and blocks of rows."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from app.domain.batches import batched
from app.domain.errors import InvalidInputError

Cell = Any
"""Text in a CSV file; also a number or a boolean in a sheet; any JSON value, or ABSENT."""
Row = Sequence[Cell]
Rows = Iterator[tuple[int, list[Cell]]]
"""Rows that may be edited, each with its line number."""
LookAhead = Callable[[], Iterator[Cell]]
"""Reads one column from the top, for a cell whose meaning depends on the others."""

ABSENT = ...
"""The cell of a key that a JSON record does not have, which is not the same as null."""

BLOCK_ROWS = 2000
SAMPLE_ROWS = 50
_REWRITTEN_ROWS = 200  # fewer than a block's, since a product's row may hold a long description


class AmbiguousError(InvalidInputError):
    """A cell has two readings. It is not a bad line, so it is never skipped."""


class Fault(NamedTuple):
    """Why a line cannot be read."""

    line: int
    cause: str
    column: int | None = None


class Block(NamedTuple):
    """Consecutive rows, held by column, and the faults of the lines that could not be split."""

    lines: Sequence[int]
    columns: list[Sequence[Cell]]
    faults: list[Fault]
    progress: float

    @property
    def rows(self) -> list[Row]:
        return list(zip(*self.columns, strict=True))


class RaggedBlock(NamedTuple):
    """Like a Block, but held by row, since the rows may differ in length."""

    lines: Sequence[int]
    rows: Sequence[Row]
    faults: list[Fault]
    progress: float


Blocks = Callable[[], Iterator[Block]]
"""Reads from the top at each call; several readings may be under way at once."""
RawBlocks = Callable[[], Iterator[Block | RaggedBlock]]
"""Like `Blocks`, but with every row of a CSV file or a sheet, titles and header included."""


@dataclass(frozen=True)
class Table:
    """A file's rows. Each has one cell for each name; without a header the names are empty."""

    names: list[str]
    sample: list[Row]
    blocks: Blocks
    description: list[str]
    has_header: bool = True
    verbatim: bool = False
    """Whether text is taken exactly, without trimming: true of JSON and Parquet."""
    line_word: str = "line"

    def look_ahead(self, column: int) -> LookAhead:
        """A function that reads this column from the top, apart from the main pass."""
        return lambda: (cell for block in self.blocks() for cell in block.columns[column])

    def rewrite_rows(
        self, rewrite: Callable[[Rows], Rows], note: str, added: Sequence[str] = ()
    ) -> "Table":
        """This table with its rows passed through `rewrite`, which appends the `added` columns."""
        names = [*self.names, *added]

        def blocks() -> Iterator[Block]:
            faults: list[Fault] = []
            progress = 0.0

            def rows() -> Rows:
                nonlocal progress
                for block in self.blocks():
                    faults.extend(block.faults)
                    progress = block.progress
                    yield from zip(block.lines, map(list, block.rows), strict=True)

            for batch in batched(rewrite(rows()), _REWRITTEN_ROWS):
                lines, cells = zip(*batch, strict=True)
                yield Block(lines, [*zip(*cells, strict=True)], faults, progress)
                faults = []
            yield Block([], [()] * len(names), faults, 1.0)

        sample = next(blocks()).rows[:SAMPLE_ROWS]
        description = [*self.description, note]
        return replace(self, names=names, sample=sample, blocks=blocks, description=description)

    def label(self, column: int) -> str:
        return f"column {show(self.names[column]) if self.names[column] else column + 1}"

    def explain(self, fault: Fault) -> str:
        """The fault as a message that names its line and column."""
        column = "" if fault.column is None else f", {self.label(fault.column)}"
        return f"{self.line_word} {fault.line}{column}: {fault.cause}"


def is_blank(cell: Cell) -> bool:
    return cell is None or cell is ABSENT or (isinstance(cell, str) and not cell.strip())


_SHORT = reprlib.Repr()
_SHORT.maxstring, _SHORT.maxlevel = 60, 2


def show(value: object) -> str:
    """A value quoted for a message: shortened, with control characters escaped."""
    return _SHORT.repr(value)


def show_all(values: Sequence[object], most: int = 20) -> str:
    rest = f" and {len(values) - most} more" if len(values) > most else ""
    return ", ".join(map(show, values[:most])) + rest
