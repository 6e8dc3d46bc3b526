"""Event ids for rows that have neither a time nor an id of their own."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from hashlib import blake2b
from tempfile import TemporaryFile
from typing import IO

_DIGEST_BYTES = 8
_BUCKETS = 64


def content_digest(
    user_id: str, item_id: str, rating: float | None, type: str | None, weight: float
) -> bytes:
    """The ids made from this are stored, and a later import must match them: never change it."""
    rating_text = "" if rating is None else repr(rating + 0.0)  # -0.0 is 0.0
    content = f"{user_id}\0{item_id}\0{rating_text}\0{type or ''}\0{weight!r}"
    return blake2b(content.encode(), digest_size=_DIGEST_BYTES).digest()


class Repeats:
    """Numbers the rows of equal content 1, 2, 3, without holding every row's digest in memory.

    Digests are dealt into files by their first byte, so that equal ones meet in one file, in
    order. Each file is then numbered by itself, and the numbers are drawn as they were dealt.
    """

    def __init__(self) -> None:
        self._files = ExitStack()
        self._buckets: dict[int, IO[bytes]] = {}
        self.count = 0

    def close(self) -> None:
        self._files.close()

    def add(self, digest: bytes) -> None:
        index = digest[0] % _BUCKETS
        if index not in self._buckets:
            self._buckets[index] = self._files.enter_context(TemporaryFile())  # noqa: SIM115
        self._buckets[index].write(digest)
        self.count += 1

    def number(self) -> None:
        """Overwrite each digest with its number. Call once, after the last `add`."""
        for bucket in self._buckets.values():
            seen = Counter[bytes]()
            bucket.seek(0)
            while digests := bucket.read(8192 * _DIGEST_BYTES):
                numbers = bytearray()
                for start in range(0, len(digests), _DIGEST_BYTES):
                    digest = digests[start : start + _DIGEST_BYTES]
                    seen[digest] = number = seen.get(digest, 0) + 1
                    numbers += number.to_bytes(_DIGEST_BYTES)
                bucket.seek(-len(digests), 1)
                bucket.write(numbers)
            bucket.flush()

    def event_ids(self) -> Callable[[bytes], str]:
        """A function to call with the same digests in the same order."""
        for bucket in self._buckets.values():
            bucket.seek(0)

        def event_id(digest: bytes) -> str:
            number = int.from_bytes(self._buckets[digest[0] % _BUCKETS].read(_DIGEST_BYTES))
            return f"row-{digest.hex()}-{number}"

        return event_id
