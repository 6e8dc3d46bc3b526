"""Reading request bodies within limits, whether or not they declare their length."""

import asyncio
import json
import re
from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager

from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request

from app.domain.errors import InvalidInputError, TooLargeError, UnavailableError

MIB = 2**20
MAX_JSON_BYTES = 16 * MIB
MAX_JSON_VALUES = 300_000
MAX_JSON_FIELDS = 10_000
MAX_BYTES_IN_FLIGHT = 96 * MIB
SMALL_BODY_BYTES = 16_384
_TIMEOUT_S = 30

_STRING_OR_MARK = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|([,\[{])', re.DOTALL)


async def pieces(request: Request, limit: int) -> AsyncIterator[bytes]:
    too_large = f"body: must be at most {limit // MIB:,} MiB"
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise TooLargeError(too_large)
    size, has_more = 0, True
    while has_more:
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                message = await request.receive()
        except TimeoutError:
            raise HTTPException(408, f"body: nothing came for {_TIMEOUT_S} seconds") from None
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        piece, has_more = message.get("body", b""), message.get("more_body", False)
        if (size := size + len(piece)) > limit:
            raise TooLargeError(too_large)
        yield piece


class BodyBudget:
    """Bounds the bytes of JSON bodies that are held at once. A small body is never refused."""

    def __init__(self, limit: int) -> None:
        self._limit, self._held = limit, 0

    @contextmanager
    def holding(self) -> Iterator[bytearray]:
        body = bytearray()
        try:
            yield body
        finally:
            self._held -= len(body)

    async def fill(self, body: bytearray, request: Request) -> None:
        if request.headers.get("content-encoding", "identity") != "identity":
            raise HTTPException(415, "Content-Encoding: a JSON body must not be compressed")
        async for piece in pieces(request, MAX_JSON_BYTES):
            is_small = len(body) + len(piece) <= SMALL_BODY_BYTES
            if self._held + len(piece) > self._limit and not is_small:
                raise UnavailableError("too many large requests are under way")
            body += piece
            self._held += len(piece)


def _check_field_count(fields: dict[str, object]) -> dict[str, object]:
    """Refuse an object with too many fields: pydantic spends a kilobyte on each unknown one."""
    if len(fields) > MAX_JSON_FIELDS:
        raise TooLargeError(f"body: an object must have at most {MAX_JSON_FIELDS:,} fields")
    return fields


_DECODER = json.JSONDecoder(object_hook=_check_field_count)


def parse_json(body: bytearray) -> object:
    """Parse a body. NaN, lone surrogates and bytes that are not UTF-8 pass here, so that
    validation can refuse them with the name of their field."""
    if _has_too_many_values(body):
        raise TooLargeError(f"body: must hold at most {MAX_JSON_VALUES:,} JSON values")
    try:
        return _DECODER.decode(body.decode(errors="surrogateescape").removeprefix("\ufeff"))
    except RecursionError:
        raise InvalidInputError("body: is nested too deeply") from None
    except ValueError as error:
        raise InvalidInputError(f"body: is not valid JSON: {error}") from None


def _has_too_many_values(body: bytearray) -> bool:
    """Count values by the commas and brackets outside strings, before parsing spends memory."""
    if sum(map(body.count, b",[{")) <= MAX_JSON_VALUES:
        return False
    marks = 0
    for count, token in enumerate(_STRING_OR_MARK.finditer(body)):
        marks += token.lastindex is not None
        if marks > MAX_JSON_VALUES or count > 3 * MAX_JSON_VALUES:  # a mark, a name and a string
            return True
    return False
