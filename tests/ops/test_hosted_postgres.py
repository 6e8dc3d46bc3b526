"""PostgreSQL as hosts provide it: behind a pooler, with several addresses and odd settings."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from app.domain.errors import SetupError
from app.domain.events import Event
from app.service.events.group_commit import GroupCommit
from app.service.events.record import Submission
from tests.logs import START, event, two_camps
from tests.ops.postgres import running_pgbouncer, running_postgres
from tests.ops.traffic import assert_stored_exactly, open_service
from tests.servers import eventually, run

pytestmark = pytest.mark.processes


@pytest.fixture
def url(private_postgres):
    return private_postgres.new_database()


def test_everything_works_through_pgbouncer_in_transaction_mode(
    private_postgres, url, start, tmp_path
):
    log = two_camps(12)
    with running_pgbouncer(private_postgres) as pooled:
        api = start(pooled(url))

        def visit(each):
            api.call("POST", "/v1/ratings", each)
            assert each["item_id"] not in api.list_for(each["user_id"])

        with ThreadPoolExecutor(6) as clients:
            list(clients.map(visit, log))
        assert api.retrain()["status"] == "succeeded"
        assert_stored_exactly(url, log)

        # The pooler hands the same sessions to its other clients.
        with psycopg.connect(pooled(url), autocommit=True, prepare_threshold=None) as other:
            for _ in range(3):
                assert other.execute("SHOW lock_timeout").fetchall() == [("0",)]
                assert other.execute("SELECT name FROM pg_prepared_statements").fetchall() == []
        with api.service.database.connection(write=True) as ours:
            assert ours.exec_driver_sql("SHOW synchronous_commit").scalar() == "on"

        empty = private_postgres.new_database()
        for command, target in (("backup", url), ("restore", empty)):
            done = run(command, "file", cwd=tmp_path, database_url=pooled(target))
            assert done.returncode == 0, done.stderr
        assert_stored_exactly(empty, log)


@pytest.mark.parametrize(("threshold", "prepares"), [(0, False), (2, True)])
def test_the_url_can_set_when_statements_are_prepared(url, start, threshold, prepares):
    api = start(f"{url}?prepare_threshold={threshold}")
    for n in range(12):
        api.rate("ann", f"i{n}", 4)
    pool = api.service.database.engine.pool
    connections = [pool.connect() for _ in range(pool.checkedin())]
    prepared = [
        c.execute("SELECT name FROM pg_prepared_statements").fetchall() for c in connections
    ]
    for connection in connections:
        connection.close()
    assert any(prepared) == prepares


def test_of_several_hosts_the_one_that_takes_writes_is_used(start):
    with running_postgres() as primary, running_postgres(primary) as standby:
        with socket.socket() as down:
            down.bind(("127.0.0.1", 0))
            ports = down.getsockname()[1], standby.port, primary.port
            hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
            api = start(primary.url().replace(f"127.0.0.1:{primary.port}", hosts))
            api.tell([before := event("ann", "a", 4, START)])
            standby.fall_behind(primary)
            primary.kill()
            standby.promote()
            after = event("bo", "b", 2, START)
            eventually(lambda: api.post("/v1/ratings", json=after).is_success)
        assert_stored_exactly(standby.url(), [before, after])


def test_a_connection_that_was_dropped_while_idle_costs_no_request(private_postgres, url):
    name = url.rpartition("/")[2]
    with open_service(url) as service:  # which has no poll that could meet the error first
        service.follower.catch_up()
        assert private_postgres.execute(
            f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = '{name}'"
        )
        assert statuses(service, ["ann"]) == ["recorded"]


def test_a_retry_is_a_duplicate_though_the_server_rounds_floats(url, start):
    api = start(f"{url}?options=-cextra_float_digits%3D0")
    answers = [api.rate("ann", "a", 10 / 3, START)["status"] for _ in range(2)]
    assert answers == ["recorded", "duplicate"]
    assert api.read("users", "ann", "ratings")["ratings"][0]["rating"] == 10 / 3


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_an_encoding_that_cannot_hold_every_id_is_refused_at_start(private_postgres, encoding):
    url = private_postgres.new_database(f"ENCODING '{encoding}' TEMPLATE template0")
    with pytest.raises(SetupError, match=f"{encoding}.*--encoding=UTF8"):
        open_service(url)


def submit(group_commit, user_id):
    submission = Submission([Event(user_id, "a", 4.0)], START * 10**6)
    return asyncio.ensure_future(group_commit.record(submission))


def statuses(service, user_ids):
    """Send one event for each user, all in one group commit."""

    async def send():
        group_commit = GroupCommit(service)
        sent = [submit(group_commit, user_id) for user_id in user_ids]
        answers = await asyncio.gather(*sent, return_exceptions=True)
        await group_commit.close()
        return ["failed" if isinstance(each, Exception) else each[0].status for each in answers]

    return asyncio.run(send())


def test_an_event_that_the_database_refuses_fails_alone(url):
    with open_service(url) as service:
        with psycopg.connect(url) as outsider:
            outsider.execute("ALTER TABLE events ADD CHECK (user_id <> 'refused')")
        found = statuses(service, ["ann", "refused", "Юля"])
    assert found == ["recorded", "failed", "recorded"]


def test_a_user_whose_row_is_locked_waits_alone(url):
    async def send(service, outsider):
        group_commit = GroupCommit(service)
        locked = [submit(group_commit, "locked") for _ in range(10)]
        try:
            for user_id in ("in the same commit", "in the next"):
                [outcome] = await asyncio.wait_for(submit(group_commit, user_id), 15)
                assert outcome.status == "recorded"
            assert not any(each.done() for each in locked)
        finally:
            outsider.rollback()
        assert [outcome.status for [outcome] in await asyncio.gather(*locked)] == ["duplicate"] * 10
        await group_commit.close()

    with open_service(url) as service, psycopg.connect(url) as outsider:
        assert statuses(service, ["locked"]) == ["recorded"]
        outsider.execute("SELECT * FROM users FOR UPDATE")
        asyncio.run(send(service, outsider))
