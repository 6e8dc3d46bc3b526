"""uvicorn's HTTP/1.1 protocol, with a limit on the size of headers and with errors in JSON.

uvicorn alone would buffer a request's line and headers without limit, before any key is checked.
"""

from http import HTTPStatus

import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEADER_BYTES = 128 * 1024
_MAX_URL_BYTES = 65_535  # the parser's own limit


class HttpProtocol(HttpToolsProtocol):
    """The limit is checked after each read from the socket, so it may be passed by one read."""

    url = b""
    _unfinished_bytes = 0

    def data_received(self, data: bytes) -> None:
        self._unfinished_bytes += len(data)
        super().data_received(data)
        if self._unfinished_bytes > MAX_HEADER_BYTES and not self.transport.is_closing():
            self._refuse(431, f"headers: must be at most {MAX_HEADER_BYTES // 1024} KiB")

    def on_body(self, body: bytes) -> None:
        self._unfinished_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._unfinished_bytes = 0
        super().on_message_complete()

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "request: is not valid HTTP")

    def _refuse(self, status: int, detail: str) -> None:
        if len(self.url) > _MAX_URL_BYTES:
            status, detail = 414, f"URL: must be at most {_MAX_URL_BYTES:,} bytes"
        body = orjson.dumps({"detail": detail})
        head = (
            f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\nconnection: close\r\n"
            f"content-type: application/json\r\ncontent-length: {len(body)}\r\n\r\n"
        )
        self.transport.write(head.encode() + body)
        self.transport.close()
