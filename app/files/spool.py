"""Keeps and sorts more records than fit in memory, in temporary files."""

import heapq
import marshal
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from itertools import repeat
from tempfile import TemporaryFile
from typing import IO, Any, TypeVar

from app.domain.batches import batched

R = TypeVar("R", bound=tuple[Any, ...])
_RUN_RECORDS = 200_000
_BLOCK_RECORDS = 500


def sorted_on_disk(records: Iterable[R], kind: type[R], key: Callable[[R], Any]) -> Iterator[R]:
    """A stable external merge sort of named tuples of this kind."""
    with ExitStack() as files:
        runs = []
        for run in batched(records, _RUN_RECORDS):
            run.sort(key=key)
            runs.append(file := files.enter_context(TemporaryFile()))
            write_records(file, map(tuple, run))
        restored = (map(tuple.__new__, repeat(kind), read_records(file)) for file in runs)
        yield from heapq.merge(*restored, key=key)


def write_records(file: IO[bytes], records: Iterable[Any]) -> int:
    """Write values of built-in types for `read_records`, and return their number."""
    count = 0
    for block in batched(records, _BLOCK_RECORDS):
        data = marshal.dumps(block)
        file.write(len(data).to_bytes(4) + data)
        count += len(block)
    file.flush()
    return count


def read_records(file: IO[bytes]) -> Iterator[Any]:
    file.seek(0)
    while size := int.from_bytes(file.read(4)):
        yield from marshal.loads(file.read(size))
