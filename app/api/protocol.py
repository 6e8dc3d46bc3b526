"""uvicorn's HTTP/1.1 protocol, with errors in JSON and two faults mended.

uvicorn alone buffers a request's line and headers without limit, before any key is checked. It
also drops the body of a request that offers an `Upgrade`, as Java's client and `curl --http2` do.
"""

from http import HTTPStatus

import httptools
import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

MAX_HEADER_BYTES = 128 * 1024
_MAX_URL_BYTES = 65_535  # the parser's own limit
_NOT_HTTP = "request: is not valid HTTP"


class HttpProtocol(HttpToolsProtocol):
    """The limit is checked after each read from the socket, so it may be passed by one read."""

    url = b""
    _unfinished_bytes = 0

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        self._unfinished_bytes += len(data)
        while data:
            try:
                self.parser.feed_data(data)
                break
            except httptools.HttpParserUpgrade as upgrade:
                if self.parser.get_method() == b"CONNECT":  # an upgrade whatever its headers
                    self._refuse(400, _NOT_HTTP)
                    break
                data = self._decline_upgrade() + data[upgrade.args[0] :]
            except httptools.HttpParserError:
                self._refuse(400, _NOT_HTTP)
                break
        if self._unfinished_bytes > MAX_HEADER_BYTES and not self.transport.is_closing():
            self._refuse(431, f"headers: must be at most {MAX_HEADER_BYTES // 1024} KiB")

    def _should_upgrade(self) -> bool:
        """True makes uvicorn ignore a request that offers an upgrade, until it is parsed again."""
        return True

    def _decline_upgrade(self) -> bytes:
        """Reset the parser, and return the request's line and headers without `Upgrade`.

        RFC 9110, section 7.8, lets a server ignore the offer, but the parser skips the body.
        """
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        self.parser = httptools.HttpRequestParser(self)
        self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn does
        headers = (b"%s: %s\r\n" % header for header in self.headers if header[0] != b"upgrade")
        return b"%s %s HTTP/%s\r\n%s\r\n" % (method, self.url, version, b"".join(headers))

    def on_body(self, body: bytes) -> None:
        self._unfinished_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._unfinished_bytes = 0
        super().on_message_complete()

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
