"""SQLite's WAL-reset race needs a commit during a checkpoint. It is too rare to provoke, so these
tests check that no commit can happen then."""

import sqlite3
from contextlib import closing

from sqlalchemy import text

from app.store.database import Database
from app.store.query import Query


def test_every_checkpoint_runs_under_the_write_lock(start, sqlite_url, monkeypatch):
    connect, could_write = sqlite3.connect, []

    def try_to_write(statement):
        if "wal_checkpoint" in statement:
            with closing(connect(sqlite_url.removeprefix("sqlite:///"), timeout=0)) as rival:
                try:
                    rival.execute("BEGIN IMMEDIATE")
                    could_write.append(True)
                except sqlite3.OperationalError:
                    could_write.append(False)

    def connect_and_trace(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_trace_callback(try_to_write)
        return connection

    for module in (sqlite3, sqlite3.dbapi2):
        monkeypatch.setattr(module, "connect", connect_and_trace)
    api = start(sqlite_url)
    api.rate("ann", "a")
    api.call("DELETE", "/v1/users/ann")
    assert set(could_write) == {False}

    could_write.clear()
    write_megabytes(api.service.database, 20)
    assert set(could_write) == {False}


def test_the_log_stays_short_without_automatic_checkpoints(sqlite_url, tmp_path):
    with closing(Database(sqlite_url, durable=False)) as database:
        write_megabytes(database, 50)
        assert (tmp_path / "driftrec.db-wal").stat().st_size < 20e6
        with database.read() as tx:
            assert tx.value(Query(text("PRAGMA wal_autocheckpoint"))) == 0


def write_megabytes(database, count):
    for _ in range(count):
        with database.write() as tx:
            tx.run(Query(text("CREATE TABLE IF NOT EXISTS blobs (data)")))
            tx.run(Query(text("INSERT INTO blobs VALUES (zeroblob(1000000))")))
