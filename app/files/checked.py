"""The first half of every import: check a whole file, and keep its records in a temporary one."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryFile, gettempdir
from typing import Any, Generic, Self, TypeVar

import orjson

from app.domain.batches import batched
from app.domain.errors import InvalidInputError, UnavailableError
from app.files.columns import Layout, Schema
from app.files.formats.detect import open_table
from app.files.formats.encoding import UNDECODED
from app.files.table import AmbiguousError, Block, Cell, Fault, Table, is_blank, show

T = TypeVar("T")
Parsed = TypeVar("Parsed")
Columns = dict[str, Sequence[Any]]
"""Parsed values by role."""
ColumnParsers = Mapping[str, Callable[[Sequence[Cell]], Sequence[Any]]]
_PROBLEMS_KEPT = 10
_LINE = attrgetter("line")


class CheckedFile(Generic[T]):
    """A file's valid records, and a report on it. Leaving its `with` block deletes the records."""

    def __init__(
        self,
        schema: Schema,
        decode: Callable[[Iterator[Any]], Iterable[Iterable[T]]],
        chunk_size: int,
        progress: Callable[[float], None],
    ) -> None:
        """`decode` turns the batches that were given to `add` back into batches of records."""
        self.count = 0
        self.skipped = 0
        self.problems: list[str] = []
        """The first few skipped lines, each with its cause."""
        self.description: list[str] = []
        """How the file was read."""
        self.resources = ExitStack()
        self._schema, self._decode = schema, decode
        self._chunk_size, self._progress = chunk_size, progress

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.resources.close()

    @contextmanager
    def reading(self, path: Path) -> Iterator[Table]:
        """Open the file as a table. If the block fails, the temporary files are deleted."""
        try:
            with ExitStack() as on_failure, open_table(path, self._schema) as table:
                on_failure.push(self)
                self._spool = self.resources.enter_context(TemporaryFile())
                self.description = [*table.description, "the file is empty"]
                yield table
                self._progress(1.0)
                on_failure.pop_all()
        except OSError as error:
            raise UnavailableError(
                f"the file could not be checked, which needs room in {gettempdir()}: "
                f"{error.strerror}"
            ) from error

    def parse_blocks(
        self, table: Table, layout: Layout, parse: Callable[[Block], tuple[Parsed, list[Fault]]]
    ) -> Iterator[Parsed]:
        """Yield each block's valid rows. A bad line raises an error, unless it may be skipped."""
        has_good_line = False
        for block in table.blocks():
            parsed, cell_faults = parse(block)
            has_good_line |= len(block.lines) > len(cell_faults)
            faults = block.faults + cell_faults
            if cell_faults and not (has_good_line or self._schema.options.skip_bad_lines):
                raise self._no_good_line(table.explain(min(faults, key=_LINE)), table, layout)
            self.report(table, faults)
            yield parsed
            self._progress(block.progress)
        if self.skipped and not has_good_line:
            raise self._no_good_line(self.problems[0], table, layout)

    def report(self, table: Table, faults: list[Fault]) -> None:
        """Raise an error for the first of these bad lines, or count them if they may be skipped."""
        faults = sorted(faults, key=_LINE)
        self.skipped += len(faults)
        self.problems += map(table.explain, faults[: _PROBLEMS_KEPT - len(self.problems)])
        if faults and not self._schema.options.skip_bad_lines:
            raise InvalidInputError(
                f"{self.problems[0]}. Nothing was imported; "
                f"--skip-bad-lines leaves out such {table.line_word}s"
            )

    def _no_good_line(self, problem: str, table: Table, layout: Layout) -> InvalidInputError:
        """When every line is bad, the columns were most likely mistaken."""
        advice = self._schema.advice(table, layout)
        return InvalidInputError(f"{problem}. Nothing was imported, and no line was good. {advice}")

    def add(self, batch: object, count: int) -> None:
        """Keep a batch of `count` records, as any JSON value that `decode` takes."""
        self._spool.write(orjson.dumps(batch, option=orjson.OPT_APPEND_NEWLINE))
        self._spool.flush()
        self.count += count

    def chunks(self) -> Iterator[list[T]]:
        """The records, in the order of `add`. Each call starts again from the first."""
        self._spool.seek(0)
        batches = self._decode(map(orjson.loads, self._spool))
        return batched(chain.from_iterable(batches), self._chunk_size)


def parse_columns(
    table: Table, layout: Layout, parsers: ColumnParsers, block: Block
) -> tuple[Columns, list[Fault]]:
    """The block's valid rows, by column, and a fault for each other row.

    A column is parsed in one call, which is fast, and cell by cell only if that fails.
    """
    columns: Columns = {}
    faults: dict[int, Fault] = {}
    for role, column in layout.items():
        try:
            columns[role] = parsers[role](block.columns[column])
        except InvalidInputError:
            columns[role] = values = [None] * len(block.lines)
            for row, cell in enumerate(block.columns[column]):
                try:
                    (values[row],) = parsers[role]([cell])
                except InvalidInputError as error:
                    faults.setdefault(row, cell_fault(table, block.lines[row], column, cell, error))
    if faults:
        good = [row for row in range(len(block.lines)) if row not in faults]
        columns = {role: [values[row] for row in good] for role, values in columns.items()}
    return columns, list(faults.values())


def cell_fault(table: Table, line: int, column: int, cell: Cell, error: InvalidInputError) -> Fault:
    """The fault of a cell that could not be parsed. Raises if the cell is merely ambiguous."""
    cause = str(error)
    if isinstance(cell, str) and UNDECODED.search(cell):
        cause = "holds bytes that are not of the file's encoding (--encoding names another)"
    fault = Fault(line, f"{'the value' if is_blank(cell) else show(cell)} {cause}", column)
    if isinstance(error, AmbiguousError):
        raise InvalidInputError(table.explain(fault)) from None
    return fault
