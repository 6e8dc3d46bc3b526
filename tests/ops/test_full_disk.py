"""A limit on the size of the server's files stands in for a disk that fills up."""

import sqlite3
from contextlib import closing

import psutil
import pytest

from tests.conftest import unavailable
from tests.logs import START, event
from tests.ops.traffic import assert_stored_exactly
from tests.servers import Server


def batch(number):
    return [event(f"u{number}-{n % 20}", f"i{n}", 1 + n % 5, START + n) for n in range(200)]


@pytest.mark.processes
def test_a_full_disk_is_a_clear_error_and_loses_nothing(launch, sqlite_url, tmp_path):
    if not hasattr(psutil, "RLIMIT_FSIZE"):
        unavailable("this system cannot limit another process's files")
    server = launch(Server, "--no-trainer", database_url=sqlite_url)
    server.wait_until_ready()
    before, stored = server.process.rlimit(psutil.RLIMIT_FSIZE), []
    server.process.rlimit(psutil.RLIMIT_FSIZE, (2**20, before[1]))
    with server.client() as client:
        for refused in map(batch, range(100)):
            answer = client.post("/v1/ratings/batch", json={"ratings": refused})
            if not answer.is_success:
                break
            stored += refused
        assert stored
        assert (answer.status_code, answer.headers.get("Retry-After")) == (503, "1")
        assert "disk is full" in answer.json()["detail"]
        assert_stored_exactly(sqlite_url, stored)
        assert client.get("/v1/users/u0-0/recommendations").json()["items"]
        upload = client.post("/v1/admin/import", content=b"user,item\n" + b"ann,a\n" * 2**18)
        assert upload.status_code == 503
        assert "no room" in upload.json()["detail"]

        server.process.rlimit(psutil.RLIMIT_FSIZE, before)
        assert client.post("/v1/ratings/batch", json={"ratings": refused}).json()["recorded"] == 200
    assert_stored_exactly(sqlite_url, stored + refused)
    with closing(sqlite3.connect(tmp_path / "driftrec.db")) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
