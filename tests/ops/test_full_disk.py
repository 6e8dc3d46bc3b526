"""The database's disk fills up. `DISK_FILLS=10 pytest -s` is the long form."""

import itertools
import os
import signal
import sqlite3
from contextlib import closing, suppress

import psutil
import psycopg
import pytest

from tests.conftest import unavailable
from tests.logs import START, event
from tests.ops.postgres import running_postgres
from tests.ops.traffic import assert_stored_exactly
from tests.servers import Server, eventually

pytestmark = pytest.mark.processes


def batch(number):
    return [event(f"u{number}-{n % 20}", f"i{n}", 1 + n % 5, START + n) for n in range(200)]


def test_a_full_disk_is_a_clear_error_and_loses_nothing(launch, sqlite_url, tmp_path):
    """On SQLite, a limit on the size of the server's files stands in for the disk."""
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


def fill_disk(file):
    with file.open("ab", buffering=0) as out, pytest.raises(OSError, match="No space left"):  # noqa: PT012
        while True:
            out.write(bytes(2**20))


def test_postgres_with_a_full_disk_or_restarting_gives_503_and_then_recovers(start):
    fills, batches, stored = int(os.environ.get("DISK_FILLS", 1)), map(batch, itertools.count()), []

    def write_until_refused():
        for events in itertools.islice(batches, 100):
            answer = api.post("/v1/ratings/batch", json={"ratings": events})
            if not answer.is_success:
                break
            stored.extend(events)
        assert (answer.status_code, answer.headers.get("Retry-After")) == (503, "1")
        return events, answer.json()["detail"]

    def assert_recovers(refused):
        eventually(lambda: api.get("/health/ready").is_success)
        assert api.tell(refused)["recorded"] == len(refused)
        stored.extend(refused)

    with running_postgres(disk_mb=96 + 32 * fills) as postgres:
        api, ballast = start(postgres.url()), postgres.folder / "data" / "ballast"
        assert_recovers(next(batches))
        for _ in range(fills):
            # A table cannot grow: PostgreSQL refuses the write, and goes on reading.
            fill_disk(ballast)
            refused, cause = write_until_refused()
            assert "disk is full" in cause
            assert api.list_for("u0-0", repeat=True)
            ballast.unlink()
            assert_recovers(refused)

            # Its write-ahead log cannot grow: PostgreSQL crashes.
            fill_disk(ballast)
            panics = postgres.log.count("PANIC")
            with suppress(psycopg.OperationalError):
                for _ in range(100):  # use up the segments that it has spare
                    postgres.execute(
                        "SELECT pg_logical_emit_message(true, '', repeat('x', 8000000))"
                    )
            assert postgres.log.count("PANIC") > panics
            refused, _ = write_until_refused()
            ballast.unlink()
            postgres.stop()
            postgres.start()
            assert_recovers(refused)

            postgres.stop(signal.SIGINT)
            refused, cause = write_until_refused()
            assert "the database is unavailable" in cause
            assert api.get("/health/ready").status_code == 503
            postgres.start()
            assert_recovers(refused)
        assert_stored_exactly(postgres.url(), stored)
    print(
        f"\n{fills} times each of full tables, a full log and a restart: {len(stored)} events kept"
    )
