"""One call of a route: its request, its answer and its retries. Nothing here touches a socket."""

import json
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import IO, Any, Generic, TypeVar
from uuid import uuid4

import httpx

from driftrec_client._errors import (
    DriftrecError,
    InvalidInputError,
    UnavailableError,
    error_of_answer,
    error_of_transport,
)
from driftrec_client._values import query_string, segment, to_json

Answer = TypeVar("Answer")
File = str | PathLike[str]

_FIRST_PAUSE_S = 0.25
_LONGEST_PAUSE_S = 8
_LONGEST_RETRY_AFTER_S = 60  # a caller had rather hear of a longer wait than sit through it
_PIECE_BYTES = 1 << 20


def pause_s(error: DriftrecError, failures: int) -> float:
    """`Retry-After`, plus a back-off that doubles and is jittered so that callers spread out."""
    back_off_s: float = min(_LONGEST_PAUSE_S, _FIRST_PAUSE_S * 2 ** min(failures - 1, 16))
    return (error.retry_after_s or 0) + back_off_s * random.uniform(0.5, 1)


@dataclass
class Call(Generic[Answer]):
    """`ids` fill the `{}` of the route, which is a method and a path."""

    route: str
    ids: tuple[object, ...] = ()
    query: Mapping[str, object] = field(default_factory=dict)
    body: object = None
    upload: File | None = None
    download: File | None = None
    is_slow: bool = False
    """The answer may take any time."""
    is_text: bool = False
    entries: str = ""
    """Of a paged answer, the field that holds the entries."""

    def __post_init__(self) -> None:
        self.method, path = self.route.split()
        self.url = path.format(*map(segment, self.ids)) + query_string(self.query)
        self.content = None if self.body is None else to_json(self.body).encode()

    def uploaded(self) -> Iterator[bytes]:
        assert self.upload is not None
        with Path(self.upload).open("rb") as file:
            yield from iter(partial(file.read, _PIECE_BYTES), b"")


class Attempts(Generic[Answer]):
    """The tries of one call. A client sends `request()` within `trying()` until `is_done`."""

    answer: Answer

    def __init__(self, call: Call[Answer], retries: int) -> None:
        self._call, self._retries = call, retries
        self._failures = 0
        self.is_done = False
        self.pause_s = 0.0

    def request(self, timeout: httpx.Timeout, upload: object) -> dict[str, Any]:
        """The arguments of httpx's `stream`. `upload` is the file's pieces, if there is a file."""
        call, headers = self._call, {}
        if call.upload is not None:
            headers["Content-Length"] = str(Path(call.upload).stat().st_size)
        elif call.content is not None:
            headers["Content-Type"] = "application/json"
        return {
            "method": call.method,
            "url": call.url,
            "headers": headers,
            "content": call.content if call.upload is None else upload,
            "timeout": httpx.Timeout(**timeout.as_dict() | {"read": None})
            if call.is_slow
            else timeout,
        }

    @contextmanager
    def trying(self) -> Iterator[None]:
        """Swallows a failure that is worth another try, and sets the pause before that."""
        try:
            yield
        except httpx.InvalidURL as error:
            raise InvalidInputError(str(error)) from None
        except httpx.RequestError as error:
            self._fail(error_of_transport(error))
        except DriftrecError as error:
            self._fail(error)
        else:
            self.is_done = True

    def _fail(self, error: DriftrecError) -> None:
        self._failures += 1
        is_transient = isinstance(error, UnavailableError) or error.status == 500
        is_soon = (error.retry_after_s or 0) <= _LONGEST_RETRY_AFTER_S
        if not (is_transient and is_soon and self._failures <= self._retries):
            raise error
        self.pause_s = pause_s(error, self._failures)

    @contextmanager
    def receiving(self, response: httpx.Response) -> Iterator[IO[bytes]]:
        """Where to write the response's body. Then it sets `answer`, or raises."""
        answer: Any = None
        if response.is_success and self._call.download is not None:
            with _replacing(Path(self._call.download)) as file:
                yield file
        else:
            yield (body := BytesIO())
            answer = self._read(response, body.getvalue())
        self.answer = answer

    def _read(self, response: httpx.Response, body: bytes) -> object:
        status = response.status_code
        # An earlier try may have deleted it, and lost its answer.
        is_gone = status == 404 and self._call.method == "DELETE" and self._failures
        if status == 204 or is_gone:
            return None
        if not response.is_success:
            raise error_of_answer(response, body)
        try:
            return body.decode() if self._call.is_text else json.loads(body)
        except ValueError:
            raise error_of_answer(response, body) from None


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    part = path.with_name(f".{uuid4().hex}.part")
    try:
        with part.open("xb") as file:
            yield file
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)
