"""Generates ids for events with neither a time nor an id, so that a second import matches."""

from contextlib import ExitStack
from hashlib import blake2b
from tempfile import TemporaryFile
from typing import IO

import numpy as np
from numpy.typing import NDArray

_WORD = np.dtype("<u8")
"""A digest, or the number that takes its place."""
_BUCKETS = 64


class GeneratedIds:
    """Makes ids of a row's hash and its number among equal rows, in bounded memory.

    Hashes are partitioned into temporary files, so that equal ones share a file. Each file is
    numbered by itself, and the numbers are read back in the order in which they were written.
    """

    def __init__(self) -> None:
        self._files = ExitStack()
        self._buckets: list[IO[bytes]] = []
        self.count = 0

    def close(self) -> None:
        self._files.close()

    def add(self, contents: list[str]) -> bytes:
        """Hash these rows, and return the 8-byte hashes joined together."""
        while len(self._buckets) < _BUCKETS:
            self._buckets.append(self._files.enter_context(TemporaryFile()))  # noqa: SIM115
        digests = b"".join([blake2b(each.encode(), digest_size=8).digest() for each in contents])
        words = np.frombuffer(digests, _WORD)
        for bucket, rows in zip(self._buckets, _partition(words), strict=True):
            bucket.write(words[rows].tobytes())
        self.count += len(contents)
        return digests

    def number(self) -> None:
        """Overwrite each digest with its number. Call once, after the last `add`."""
        for bucket in self._buckets:
            bucket.seek(0)
            numbers = _occurrences(np.frombuffer(bucket.read(), _WORD))
            bucket.seek(0)
            bucket.write(numbers.tobytes())
            bucket.flush()

    def rewind(self) -> None:
        for bucket in self._buckets:
            bucket.seek(0)

    def event_ids(self, digests: bytes) -> list[str]:
        """The ids of one batch. After `rewind`, call this with each result of `add` in turn."""
        words = np.frombuffer(digests, _WORD)
        numbers = np.empty_like(words)
        for bucket, rows in zip(self._buckets, _partition(words), strict=True):
            numbers[rows] = np.frombuffer(bucket.read(len(rows) * _WORD.itemsize), _WORD)
        pairs = zip(digests.hex(" ", _WORD.itemsize).split(), numbers.tolist(), strict=True)
        return [f"row-{digest}-{number}" for digest, number in pairs]


def _partition(words: NDArray[np.uint64]) -> list[NDArray[np.intp]]:
    """For each bucket, the positions of its digests, in order."""
    buckets = (words % _BUCKETS).astype(np.uint8)
    order = np.argsort(buckets, kind="stable")
    ends = np.bincount(buckets, minlength=_BUCKETS).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def _occurrences(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """How often each value has come so far.

    >>> _occurrences(np.array([7, 3, 7, 7, 3], _WORD)).tolist()
    [1, 1, 2, 3, 2]
    """
    order = np.argsort(words, kind="stable")
    ordered = words[order]
    numbers = np.empty_like(words)
    numbers[order] = np.arange(1, len(words) + 1) - np.searchsorted(ordered, ordered)
    return numbers
