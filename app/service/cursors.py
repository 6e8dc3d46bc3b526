"""Cursors are opaque text that carries its own state, so that the server keeps none."""

import base64
import binascii
import zlib
from collections.abc import Iterable
from itertools import accumulate, pairwise

from app.domain.errors import InvalidInputError

_CHECK_BYTES = 3


def seal(kind: str, state: bytes) -> str:
    return base64.urlsafe_b64encode(_check(kind, state) + state).decode().rstrip("=")


def unseal(kind: str, cursor: str) -> bytes:
    """The check catches a cursor that was cut short, or that belongs to another route."""
    try:
        data = base64.urlsafe_b64decode(cursor.encode() + b"==")
    except (binascii.Error, UnicodeError):
        data = b""
    if data[:_CHECK_BYTES] != _check(kind, data[_CHECK_BYTES:]):
        raise InvalidInputError("cursor: must be the next_cursor of an earlier answer, unchanged")
    return data[_CHECK_BYTES:]


def _check(kind: str, state: bytes) -> bytes:
    return zlib.crc32(kind.encode() + state).to_bytes(4)[:_CHECK_BYTES]


def seal_id(kind: str, last_id: str) -> str:
    return seal(kind, last_id.encode())


def unseal_id(kind: str, cursor: str | None) -> str:
    """The empty text comes before every id."""
    return unseal(kind, cursor).decode(errors="replace").replace("\0", "") if cursor else ""


def seal_items(numbers: Iterable[int]) -> str:
    """As the gaps between the sorted numbers, seven bits to a byte.

    >>> unseal_items(seal_items([300, 2, 7]))
    [2, 7, 300]
    """
    state = bytearray()
    for low, high in pairwise([0, *sorted(numbers)]):
        gap = high - low
        while gap > 127:
            state.append(gap & 127 | 128)
            gap >>= 7
        state.append(gap)
    return seal("items", bytes(state))


def unseal_items(cursor: str | None) -> list[int]:
    gaps, gap, shift = [], 0, 0
    for byte in unseal("items", cursor) if cursor else b"":
        gap, shift = gap | (byte & 127) << shift, min(shift + 7, 35)
        if byte < 128:
            gaps.append(gap)
            gap = shift = 0
    return list(accumulate(gaps))
