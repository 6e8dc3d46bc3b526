"""How `serve` starts, keeps and ends its processes."""

import gzip
import http.client
import re
import socket
import sqlite3
import time
from contextlib import ExitStack, closing

import orjson
import psutil
import pytest

from tests.logs import START, event
from tests.ops.traffic import assert_stored_exactly
from tests.servers import Server, eventually, is_alive, run

pytestmark = pytest.mark.processes


def trainer_of(server, number):
    """The process that `serve` has started as its trainer for this time, counting from 0."""
    found = eventually(lambda: re.findall(r"trainer runs as process (\d+)", server.log)[number:])
    return psutil.Process(int(found[0]))


def is_refusing(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) != 0


def begin(port, path, body):
    """A POST whose route is now waiting for this body."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.putrequest("POST", path)
    connection.putheader("Content-Length", len(body))
    connection.putheader("Expect", "100-continue")
    connection.endheaders()
    assert b" 100 " in connection.sock.recv(100)
    return connection


def test_serve_restarts_its_trainer_and_leaves_no_orphan_when_killed(launch):
    server = launch(Server)
    trainer_of(server, 0).kill()
    second = trainer_of(server, 1)
    server.wait_until_ready()
    with server.client() as client:
        assert client.post("/v1/admin/retrain?wait=true").json()["status"] == "skipped"
    assert "the trainer ended with status -9" in server.log

    family = server.process.children(recursive=True)
    assert second in family
    server.kill()
    eventually(lambda: not any(map(is_alive, family)))


def test_sigterm_to_the_server_and_its_trainer_at_once_logs_no_error(launch):
    server = launch(Server)
    server.wait_until_ready()
    trainer = trainer_of(server, 0)
    trainer.terminate()
    eventually(lambda: not is_alive(trainer))
    server.process.terminate()
    assert server.process.wait(60) == 0
    assert "starting it again" not in server.log


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_answers_the_request_under_way_and_takes_no_other(launch, sqlite_url, workers):
    server = launch(Server, "--workers", workers, database_url=sqlite_url)
    server.wait_until_ready()
    family, sent = server.process.children(recursive=True), event("ann", "a", 4, START)
    body = orjson.dumps(sent)
    with closing(begin(server.port, "/v1/ratings", body)) as connection:
        server.process.terminate()
        eventually(lambda: is_refusing(server.port))
        connection.send(body)
        assert connection.getresponse().status == 201
    assert server.process.wait(60) == 0
    eventually(lambda: not any(map(is_alive, family)))
    assert "Traceback" not in server.log
    assert_stored_exactly(sqlite_url, [sent])


def test_sigterm_ends_work_that_cannot_finish_within_30_seconds(launch, tmp_path):
    """An import and a rating wait for a lock. Both kinds of server share the one wait."""
    with ExitStack() as stack:
        servers, requests = [], []
        for workers in (1, 2):
            url = f"sqlite:///{tmp_path}/{workers}.db"
            servers.append(launch(Server, "--workers", workers, "--no-trainer", database_url=url))
        for workers, server in enumerate(servers, 1):
            server.wait_until_ready()
            lock = stack.enter_context(closing(sqlite3.connect(tmp_path / f"{workers}.db")))
            lock.execute("BEGIN IMMEDIATE")
        for server in servers:
            for path, body in {
                "/v1/admin/import": gzip.compress(b"user,item\nann,a\n"),
                "/v1/ratings": orjson.dumps(event("bo", "a", 4, START)),
            }.items():
                requests.append(stack.enter_context(closing(begin(server.port, path, body))))
                requests[-1].send(body)
            server.process.terminate()
        deadline = time.monotonic() + 28  # the wait for the lock would end by itself at 30
        for request in requests:
            answer = request.getresponse()
            assert (answer.status, b"send the request again" in answer.read()) == (503, True)
        for server in servers:
            assert server.process.wait(max(deadline - time.monotonic(), 0)) == 0
            assert "Traceback" not in server.log
    assert not list(tmp_path.glob("driftrec-upload-*"))


def test_a_start_that_cannot_work_says_why_and_fails(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = run("serve", "--port", taken.getsockname()[1], cwd=tmp_path)
    assert ended.returncode == 1
    assert re.fullmatch(r"error: cannot listen on 127.0.0.1, port \d+: .*in use\n", ended.stderr)
