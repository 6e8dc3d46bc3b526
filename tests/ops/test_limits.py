"""A real server under too much: it refuses, stays small, and carries on."""

import gzip
import http.client
import itertools
import re
import select
import socket
import sqlite3
from collections import Counter
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import orjson
import psutil
import pytest

from app.api.bodies import MAX_BYTES_IN_FLIGHT, MAX_JSON_BYTES, MAX_JSON_VALUES, MIB
from app.api.runtime import MAX_WAITING_CALLS
from app.service.events.group_commit import MAX_WAITING_EVENTS
from tests.conftest import unavailable
from tests.logs import START, event
from tests.servers import serving

pytestmark = pytest.mark.processes

_ALLOWED_GROWTH = 128 * MIB
_ALLOWED_CPU_S = 5


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serving("--no-trainer", cwd=tmp_path_factory.mktemp("limits")) as server:
        yield server
        assert "Traceback" not in server.log


@contextmanager
def bounded(server, growth=_ALLOWED_GROWTH):
    if not psutil.LINUX:
        unavailable("only Linux tells a process's peak memory")
    proc = Path("/proc", str(server.process.pid))

    def used():
        peak_kib = re.search(r"VmHWM:\s*(\d+)", (proc / "status").read_text())[1]
        return int(peak_kib) * 1024, sum(server.process.cpu_times()[:2])

    resident, (earlier_peak, cpu_s) = server.process.memory_info().rss, used()
    yield
    peak, now_s = used()
    print(f"\npeak +{(peak - resident) / MIB:.0f} MiB, {now_s - cpu_s:.2f} s of CPU")
    assert peak <= max(earlier_peak, resident + growth)
    assert now_s - cpu_s < _ALLOWED_CPU_S
    with server.client() as client:
        assert client.get("/v1/admin/stats").json()["events"] == 0


def head(path, *headers, method="POST"):
    return "\r\n".join([f"{method} {path} HTTP/1.1", "Host: localhost", *headers, "", ""]).encode()


def whole(path, body, *headers):
    return [head(path, f"Content-Length: {len(body)}", *headers), body]


def endless(start, piece):
    """A gibibyte."""
    return itertools.chain([start], itertools.repeat(piece, 1024 * MIB // len(piece)))


def send(server, pieces):
    """Stops as soon as there is an answer."""
    connection = socket.create_connection(("127.0.0.1", server.port), timeout=120)
    with suppress(ConnectionError):
        for piece in pieces:
            connection.sendall(piece)
            if readable([connection], 0):
                break
    return connection


def readable(connections, seconds):
    poll = select.poll()
    for connection in connections:
        poll.register(connection, select.POLLIN)
    return bool(poll.poll(1000 * seconds))


def answer_of(connection):
    with connection, closing(http.client.HTTPResponse(connection)) as answer:
        answer.begin()
        assert answer.status not in (429, 503) or int(answer.headers["Retry-After"]) > 0
        return answer.status, orjson.loads(answer.read()).get("detail")


def gzip_bomb():
    return gzip.compress(b"user,item\n") + gzip.compress(b"a,b\n" * 4 * MIB) * 64


def unknown_fields():
    return orjson.dumps(dict.fromkeys(map(str, range(MAX_JSON_VALUES - 1))))


def filled(start, unit, end):
    return start + unit * ((MAX_JSON_BYTES - 100) // len(unit)) + end


_BATCH, _IMPORT, _CHUNKED = "/v1/ratings/batch", "/v1/admin/import", "Transfer-Encoding: chunked"
_CHUNK = b"10000\r\n" + b" " * 0x10000 + b"\r\n"
_TOO_MUCH = {
    "declared": (lambda: endless(head(_BATCH, f"Content-Length: {2**30}"), _CHUNK), 413, "16 MiB"),
    "chunked": (lambda: endless(head(_BATCH, _CHUNKED), _CHUNK), 413, "16 MiB"),
    "header": (lambda: endless(head(_BATCH)[:-2] + b"X: ", b"a" * 4096), 431, "headers"),
    "headers": (lambda: endless(head(_BATCH)[:-2], b"X: a\r\n" * 999), 431, "headers"),
    "path": (lambda: endless(b"GET /", b"a" * 4096), 414, "URL"),
    "query": (lambda: [head(f"/v1/trending?{'exclude=a&' * 7000}", method="GET")], 414, "URL"),
    "no HTTP": (lambda: [b"\x16\x03\x01"], 400, "not valid HTTP"),
    "trailer": (lambda: endless(head(_BATCH, _CHUNKED) + b"0\r\nX: ", b"a" * 4096), 431, "headers"),
    "deep": (lambda: whole(_BATCH, b"[" * 200_000), 422, "nested too deeply"),
    "deeper": (lambda: whole(_BATCH, filled(b"", b"[", b"")), 413, "JSON values"),
    "objects": (lambda: whole(_BATCH, filled(b'{"ratings":[', b"{},", b"{}]}")), 413, "values"),
    "strings": (lambda: whole(_BATCH, filled(b'{"ratings":[', b'"",', b'""]}')), 413, "values"),
    "no commas": (lambda: whole(_BATCH, filled(b"", b'","', b"")), 413, "values"),
    "fields": (lambda: whole(_BATCH, unknown_fields()), 413, "fields"),
    "long id": (lambda: whole("/v1/ratings", filled(b'{"user_id":"', b"a", b'"}')), 422, "user_id"),
    "digits": (lambda: whole("/v1/ratings", filled(b'{"rating":', b"9", b"}")), 422, "not valid"),
    "gzip body": (lambda: whole(_BATCH, gzip_bomb(), "Content-Encoding: gzip"), 415, "compressed"),
    "gzip file": (lambda: whole(_IMPORT, gzip_bomb()), 413, "times its size"),
    "long line": (lambda: whole(_IMPORT, b"user,item\n" + b"a" * 64 * MIB), 413, "characters"),
    "deep file": (lambda: whole(_IMPORT, b'{"user":' + b"[" * 200_000), 413, "nest"),
}


@pytest.mark.parametrize("name", _TOO_MUCH)
def test_input_past_a_limit_is_refused_cheaply(server, name):
    pieces, status, cause = _TOO_MUCH[name]
    with bounded(server):
        found, detail = answer_of(send(server, pieces()))
    assert (found, cause in detail) == (status, True), detail


def test_large_bodies_at_once_share_one_budget(server):
    start, body = whole(_BATCH, b" " * MAX_JSON_BYTES)
    with bounded(server, 2 * MAX_BYTES_IN_FLIGHT), ExitStack() as held:
        senders = [held.enter_context(send(server, [start, body[:-1]])) for _ in range(24)]
        assert answer_of(senders[-1]) == (503, "too many large requests are under way")


def test_unfinished_bodies_sent_with_the_read_key_do_not_block_writes(tmp_path):
    keys = {"read_key": "public", "api_key": "secret"}
    with serving("--no-trainer", cwd=tmp_path, **keys) as server, ExitStack() as held:
        client = held.enter_context(server.client(headers={"X-API-Key": "secret"}))

        def hold(path, key):
            """Until the memory for bodies is used up, to within 32 KiB."""
            start, body = whole(path, b" " * MAX_JSON_BYTES, f"X-API-Key: {key}")
            for _ in range(100):
                held.enter_context(send(server, [start, body[:-1]]))
                probe = client.post(path, content=b" " * 32_768, headers={"X-API-Key": key})
                if probe.status_code == 503:
                    return
            pytest.fail("the bodies were never refused")

        hold("/v1/predictions", "public")
        assert client.post("/v1/ratings", json=event("ann", "a", 4, START)).status_code == 201
        batch = {"ratings": [event(n, "a", 4, START) for n in range(2000)]}
        assert client.post(_BATCH, json=batch).json()["recorded"] == 2000
        hold(_BATCH, "secret")
        assert client.post("/v1/ratings", json=event("bo", "a", 4, START)).status_code == 201


def test_a_second_import_is_told_to_wait(server):
    with send(server, [head(_IMPORT, "Content-Length: 9", "Expect: 100-continue")]) as first:
        assert b" 100 " in first.recv(100)
        assert answer_of(send(server, whole(_IMPORT, b"user,item\na,b")))[0] == 429


def flood(server, request, count):
    """The statuses of requests that came while the database was locked."""
    with closing(sqlite3.connect(server.log_path.with_name("driftrec.db"))) as lock:
        lock.execute("BEGIN IMMEDIATE")
        waiting = [send(server, request) for _ in range(count)]
        assert readable(waiting, 25)
        with server.client() as client:
            assert client.get("/health/live").status_code == 200
            assert client.get("/health/ready", timeout=10).status_code == 200
            assert client.get("/v1/trending").status_code == 200
    return Counter(answer_of(connection)[0] for connection in waiting)


def test_calls_queue_only_so_far(server):
    statuses = flood(server, [head("/v1/users/nobody", method="DELETE")], MAX_WAITING_CALLS + 20)
    assert statuses.keys() == {404, 503}
    assert statuses[404] >= MAX_WAITING_CALLS


def test_events_queue_only_so_far(server):
    batch = orjson.dumps({"ratings": [event("ann", "a", 3, START)] * 10_000})
    room = MAX_WAITING_EVENTS // 10_000
    assert flood(server, whole(_BATCH, batch), room + 1) == {200: room, 503: 1}
    with server.client() as client:
        assert client.delete("/v1/users/ann").status_code == 204
