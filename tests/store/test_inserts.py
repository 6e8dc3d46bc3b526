import threading

import psycopg
import pytest

from app.domain.events import Event
from app.service.events.record import Submission, record
from app.store import counters, events, users
from app.store.events import StoredEvent
from app.store.users import User
from tests.logs import START

ODD = 'a"b\\c\n\x01{,} NULL é😀'


def test_rows_come_back_exactly_whichever_columns_are_null(api):
    stored = [
        StoredEvent(ODD, -(2**63), 2**31 - 1, 2**62 + 1, 0.1 + 0.2, 1e-6, "null", None),
        StoredEvent(ODD, 2**63 - 1, 0, -1, None, 5e-324, ODD, None),
    ]
    full = User(ODD, 2, 1, 2, 3, 4, b"\0\xff", b"", b"r", wants_sweep=False)
    bare = User("bare", 1)
    with api.service.database.write() as tx:
        events.add(tx, stored)
        users.save(tx, [full, bare])
        assert sorted(events.of_user(tx, ODD)) == stored
        assert users.get_many(tx, [ODD, "bare"]) == {ODD: full, "bare": bare}
        users.save(tx, [full._replace(event_count=9)])
        users.save(tx, [User(ODD, 1)])
        for _ in range(2):
            counters.add_activity(tx, 0, {1: 2})
    with api.service.database.read() as tx:
        assert users.get(tx, ODD) == User(ODD, 1)
        assert counters.events_by_day(tx) == {1: 4}


@pytest.mark.parametrize("size", [1, 40])
def test_a_group_of_ratings_takes_eight_round_trips(start, postgres_url, monkeypatch, size):
    service = start(postgres_url).service

    def rate(time_s):
        group = [Event(f"u{n}", f"i{(n + time_s) % 2}", 4.0, time_s * 10**6) for n in range(size)]
        record(service, [Submission([each], 0) for each in group], wait=False)

    record(service, [Submission([Event("ann", "i0"), Event("ann", "i1")], 0)])
    rate(START)
    sent, execute = [], psycopg.Cursor.execute

    def counting(cursor, statement, *values, **options):
        if threading.current_thread() is threading.main_thread():  # not the follower's polls
            sent.append(statement)
        return execute(cursor, statement, *values, **options)

    monkeypatch.setattr(psycopg.Cursor, "execute", counting)
    monkeypatch.delattr(psycopg.Cursor, "executemany")
    rate(START + 1)
    assert len(sent) <= 8, sent
