"""What real clients and load balancers do on the wire. `IDLE_S=61` is the long form."""

import http.client
import os
import shutil
import socket
import subprocess
import time
from contextlib import closing

import orjson
import pytest

from tests.conftest import unavailable
from tests.servers import serving

pytestmark = pytest.mark.processes

OFFER = "Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving("--no-trainer", cwd=tmp_path_factory.mktemp("clients")) as server:
        yield server
        assert "Traceback" not in server.log
        assert " warning " not in server.log


def rating(user_id):
    return orjson.dumps({"user_id": user_id, "item_id": "a", "rating": 4}).decode()


def post(user_id, headers, *, chunked=False):
    body = rating(user_id)
    if chunked:
        framed = f"Transfer-Encoding: chunked\r\n\r\n{len(body):x}\r\n{body}\r\n0\r\n\r\n"
    else:
        framed = f"Content-Length: {len(body)}\r\n\r\n{body}"
    return f"POST /v1/ratings HTTP/1.1\r\nHost: localhost\r\n{headers}{framed}".encode()


def exchange(server, pieces):
    """All that the server says until it closes the connection."""
    with socket.create_connection(("127.0.0.1", server.port), timeout=60) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
            time.sleep(0.001)
        return b"".join(iter(lambda: connection.recv(65_536), b""))


@pytest.mark.parametrize("header", ["X-Plain: 1", "Transfer-Encoding: chunked"])
def test_curl_posts_while_it_offers_http2(server, header):
    curl = shutil.which("curl") or unavailable("curl is not installed")
    command = [curl, "--http2", "-s", "--noproxy", "*", "-w", " %{http_code}", "-H", header]
    said = subprocess.check_output([*command, "-d", rating(header), f"{server.url}/v1/ratings"])
    assert said.endswith(b" 201"), said


@pytest.mark.parametrize("piece_bytes", [7, 10_000])
def test_offers_of_an_upgrade_are_ignored_however_the_bytes_arrive(server, piece_bytes):
    stream = b"".join(
        [
            post(f"a{piece_bytes}", OFFER),
            post(f"b{piece_bytes}", OFFER, chunked=True),
            post(f"c{piece_bytes}", "Connection: upgrade\r\nUpgrade: websocket\r\n"),
            post(f"d{piece_bytes}", "Connection: close, upgrade\r\nUpgrade: TLS/1.2\r\n"),
        ]
    )
    said = exchange(server, (stream[n:][:piece_bytes] for n in range(0, len(stream), piece_bytes)))
    assert said.count(b"HTTP/1.1 201 ") == said.count(b"HTTP/1.1 ") == 4, said


def test_connect_is_refused(server):
    request = f"CONNECT localhost:{server.port} HTTP/1.1\r\n{OFFER}\r\n"
    assert exchange(server, [request.encode()]).startswith(b"HTTP/1.1 400 ")


def test_head_gives_the_headers_of_get_and_leaves_the_connection_usable(server):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        for path in ("/health/live", "/health/ready", "/", "/v1/admin/export", "/v1/users/nobody"):
            seen = []
            for method in ("HEAD", "GET"):
                connection.request(method, path)
                (answer := connection.getresponse()).read()
                seen.append((answer.status, answer.headers["Content-Length"], answer.will_close))
            assert seen[0] == seen[1], path


def test_an_idle_connection_is_kept(server):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        for idle_s in (0, float(os.environ.get("IDLE_S", 6))):  # uvicorn's default is 5
            time.sleep(idle_s)
            connection.request("GET", "/health/live")
            assert connection.getresponse().read() == b'{"status":"ok"}'
