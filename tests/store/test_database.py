import time
from contextlib import closing

import pytest
from sqlalchemy import event, text

from app.domain.errors import SetupError, UnavailableError
from app.store.database import Database
from app.store.query import Query
from tests.servers import free_port


def sql(statement):
    return Query(text(statement))


@pytest.mark.parametrize(
    "form", ["postgres://ann:{secret}@{host}/db", "postgresql://ann@{host}/db?password={secret}"]
)
def test_neither_the_url_nor_an_error_shows_the_password(form):
    database = Database(form.format(secret="hush%40hush", host=f"127.0.0.1:{free_port()}"))
    with pytest.raises(UnavailableError, match="refused") as raised, database.read():
        pass
    assert database.url.password == "hush@hush"
    assert "hush" not in f"{database.url} {database.url!r} {raised.value}"


@pytest.mark.parametrize(
    "url", ["postgresql://ann:hush@hush@127.0.0.1/db", "mysql://ann:hush@127.0.0.1/db", "hush"]
)
def test_a_url_that_cannot_be_used_is_refused_without_repeating_it(url):
    with pytest.raises(SetupError, match="DRIFTREC_DATABASE_URL") as raised:
        Database(url)
    assert "hush" not in str(raised.value)


def test_sqlite_out_of_room_says_so_and_keeps_none_of_the_transaction(sqlite_url):
    with closing(Database(sqlite_url)) as database:
        event.listen(database.engine, "connect", lambda c, _: c.execute("PRAGMA max_page_count=20"))

        def add(*sizes):
            with database.write() as tx:
                tx.run(sql("CREATE TABLE IF NOT EXISTS blobs (data)"))
                for size in sizes:
                    tx.run(sql("INSERT INTO blobs VALUES (zeroblob(:size))"), size=size)

        add(1)
        with pytest.raises(UnavailableError, match="disk is full, so nothing was stored"):
            add(2, 10**6)
        add(3)
        with database.read() as tx:
            assert tx.all(sql("SELECT length(data) FROM blobs")) == [(1,), (3,)]


@pytest.mark.parametrize(("set_by_server", "used"), [("off", "on"), ("remote_apply",) * 2])
def test_postgres_commits_are_durable_however_the_server_is_set(postgres_url, set_by_server, used):
    url = f"{postgres_url}%20-csynchronous_commit%3D{set_by_server}"
    with closing(Database(url)) as database, database.read() as tx:
        assert tx.value(sql("SHOW synchronous_commit")) == used


def test_a_postgres_that_only_reads_is_an_outage_not_a_bug(postgres_url):
    database = Database(f"{postgres_url}%20-cdefault_transaction_read_only%3Don")
    with pytest.raises(UnavailableError, match="read-only"), database.write() as tx:
        tx.run(sql("CREATE TABLE numbers (n int)"))


def test_a_process_that_froze_in_a_transaction_loses_it_and_carries_on(postgres_url):
    def freeze(tx):
        assert tx.value(sql("SHOW idle_in_transaction_session_timeout")) == "2min"
        tx.run(sql("SET idle_in_transaction_session_timeout = 20"))
        time.sleep(0.5)

    with closing(Database(postgres_url)) as database:
        with pytest.raises(UnavailableError), database.write() as tx:
            freeze(tx)
        with database.read() as tx:
            assert tx.value(sql("SELECT 1")) == 1


def test_a_connection_in_use_during_anothers_outage_is_closed_afterwards(postgres_url):
    with closing(Database(postgres_url)) as database:
        opened = []
        event.listen(database.engine, "connect", lambda connection, _: opened.append(connection))
        with database.read(), pytest.raises(UnavailableError), database.read() as tx:
            tx.run(sql("SELECT pg_terminate_backend(pg_backend_pid())"))
        assert [connection.closed for connection in opened] == [True, True]
