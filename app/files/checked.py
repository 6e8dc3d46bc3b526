"""A file that has been checked whole, and waits on disk to be stored."""

import gc
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from tempfile import TemporaryFile, gettempdir
from typing import Any, Generic, Self, TypeVar

import orjson

from app.domain.errors import InvalidInputError, UnavailableError
from app.files.formats.encoding import UNDECODED
from app.files.limits import MIB
from app.files.table import AmbiguousError, Cell, Fault, Table, is_blank, show

T = TypeVar("T")
_PROBLEMS_KEPT = 10


class CheckedFile(Generic[T]):
    """Leaving its `with` block deletes the temporary files."""

    def __init__(
        self, unpack: Callable[[Iterator[Any]], Iterable[Iterable[T]]], chunk_size: int
    ) -> None:
        self.count = 0
        self.skipped = 0
        self.problems: list[str] = []
        """The first few skipped lines, each with its cause."""
        self.description: list[str] = []
        """How the file was read."""
        self.advice = ""
        """How to name other columns than those that were read."""
        self.resources = ExitStack()
        self._spool = self.resources.enter_context(TemporaryFile(buffering=MIB))  # noqa: SIM115
        self._unpack = unpack
        self._chunk_size = chunk_size

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.resources.close()

    def chunks(self) -> Iterator[list[T]]:
        """The records in the file's order. Each call starts again from the first."""
        records = chain.from_iterable(self._unpack(self._packs()))
        while chunk := _take(records, self._chunk_size):
            yield chunk

    def _packs(self) -> Iterator[Any]:
        self._spool.seek(0)
        return map(orjson.loads, self._spool)

    def add(self, pack: object, count: int) -> None:
        """Keep `count` records, as the JSON value that `unpack` takes."""
        self._spool.write(orjson.dumps(pack, option=orjson.OPT_APPEND_NEWLINE))
        self._spool.flush()
        self.count += count

    def report(self, table: Table, faults: list[Fault], *, skip: bool) -> None:
        """Stop at the first of these bad lines, or count them as skipped."""
        faults = sorted(faults, key=lambda fault: fault.line)
        self.skipped += len(faults)
        self.problems += map(table.explain, faults[: _PROBLEMS_KEPT - len(self.problems)])
        if faults and not skip:
            if faults[0].column is not None:
                self.require_a_good_line()
            raise InvalidInputError(
                f"{self.problems[0]}. Nothing was imported; "
                f"--skip-bad-lines leaves out such {table.line_word}s"
            )

    def require_a_good_line(self) -> None:
        """Fail if every line so far is bad, which most often means that the columns are wrong."""
        if self.skipped and not self.count:
            raise InvalidInputError(
                f"{self.problems[0]}. Nothing was imported, and no line was good. {self.advice}"
            )


def _take(records: Iterator[T], count: int) -> list[T]:
    """Records hold no cycles, yet looking for some would double the time that making them takes."""
    if not gc.isenabled():
        return list(islice(records, count))
    gc.disable()
    try:
        return list(islice(records, count))
    finally:
        gc.enable()


@contextmanager
def filling(
    unpack: Callable[[Iterator[Any]], Iterable[Iterable[T]]], chunk_size: int
) -> Iterator[CheckedFile[T]]:
    """A new CheckedFile, which is closed if the check fails and left open if it passes."""
    try:
        with ExitStack() as on_failure:
            yield (checked := on_failure.enter_context(CheckedFile(unpack, chunk_size)))
            checked.require_a_good_line()
            on_failure.pop_all()
    except OSError as error:
        raise UnavailableError(
            f"the file could not be checked, which needs room in {gettempdir()}: {error.strerror}"
        ) from error


def cell_fault(table: Table, line: int, column: int, cell: Cell, error: InvalidInputError) -> Fault:
    """What to say of a cell that could not be read. An ambiguous one stops the check."""
    cause = str(error)
    if isinstance(cell, str) and UNDECODED.search(cell):
        cause = "holds bytes that are not of the file's encoding (--encoding names another)"
    fault = Fault(line, f"{'the value' if is_blank(cell) else show(cell)} {cause}", column)
    if isinstance(error, AmbiguousError):
        raise InvalidInputError(table.explain(fault)) from None
    return fault
