"""How `serve` starts, keeps and ends its processes."""

import http.client
import re
import socket
from contextlib import closing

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


@pytest.mark.parametrize("workers", [1, 2])
def test_sigterm_answers_the_request_under_way_and_takes_no_other(launch, sqlite_url, workers):
    server = launch(Server, "--workers", workers, database_url=sqlite_url)
    server.wait_until_ready()
    family, sent = server.process.children(recursive=True), event("ann", "a", 4, START)
    body = orjson.dumps(sent)
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.putrequest("POST", "/v1/ratings")
        connection.putheader("Content-Length", len(body))
        connection.putheader("Expect", "100-continue")
        connection.endheaders()
        assert b" 100 " in connection.sock.recv(100)  # the route is now waiting for the body
        server.process.terminate()
        eventually(lambda: is_refusing(server.port))
        connection.send(body)
        assert connection.getresponse().status == 201
    assert server.process.wait(60) == 0
    eventually(lambda: not any(map(is_alive, family)))
    assert "Traceback" not in server.log
    assert_stored_exactly(sqlite_url, [sent])


def test_a_start_that_cannot_work_says_why_and_fails(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        ended = run("serve", "--port", taken.getsockname()[1], cwd=tmp_path)
    assert ended.returncode == 1
    assert re.fullmatch(r"error: cannot listen on 127.0.0.1, port \d+: .*in use\n", ended.stderr)
