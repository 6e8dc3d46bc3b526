"""Keeps and sorts more records than fit in memory, in temporary files."""

import marshal
from bisect import bisect_left, bisect_right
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
    """A stable external merge sort of named tuples of this kind. `key` must read by position."""
    with ExitStack() as files:
        runs = []
        for run in batched(records, _RUN_RECORDS):
            run.sort(key=key)
            runs.append(file := files.enter_context(TemporaryFile()))
            for block in batched(run, _BLOCK_RECORDS):
                _write_block(file, list(zip(*block, strict=True)))  # marshal takes no named tuple
        for block in _merged([_read_run(file, kind) for file in runs], key):
            yield from block


def _read_run(file: IO[bytes], kind: type[R]) -> Iterator[list[R]]:
    for columns in _read_blocks(file):
        yield list(map(tuple.__new__, repeat(kind), zip(*columns, strict=True)))


def _merged(runs: list[Iterator[list[Any]]], key: Callable[[Any], Any]) -> Iterator[list[Any]]:
    """Like `heapq.merge`, but a block at a time, which leaves the comparisons to `list.sort`."""
    blocks = [next(run) for run in runs]
    while blocks:
        bound, first = min((key(block[-1]), n) for n, block in enumerate(blocks))
        taken = []
        for n, block in enumerate(blocks):  # an earlier run may still hold the bound itself
            end = (bisect_right if n <= first else bisect_left)(block, bound, key=key)
            taken += block[:end]
            del block[:end]
        yield sorted(taken, key=key)
        blocks[first] = next(runs[first], [])
        if not blocks[first]:
            del blocks[first], runs[first]


def write_records(file: IO[bytes], records: Iterable[Any]) -> int:
    """Write values of built-in types for `read_records`, and return their number."""
    count = 0
    for block in batched(records, _BLOCK_RECORDS):
        _write_block(file, block)
        count += len(block)
    file.flush()
    return count


def read_records(file: IO[bytes]) -> Iterator[Any]:
    for block in _read_blocks(file):
        yield from block


def _write_block(file: IO[bytes], block: list[Any]) -> None:
    data = marshal.dumps(block, 2)  # later versions spend time looking for shared values
    file.write(len(data).to_bytes(4) + data)


def _read_blocks(file: IO[bytes]) -> Iterator[list[Any]]:
    file.seek(0)
    while size := int.from_bytes(file.read(4)):
        yield marshal.loads(file.read(size))
