"""On PostgreSQL, where transactions commit in another order than they began."""

import random
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing, suppress

import pytest

from app.store import feed
from app.store.database import Database
from app.store.migrate import migrate


@pytest.fixture
def database(postgres_url):
    with closing(Database(postgres_url)) as database:
        migrate(database)
        yield database


class Reader:
    def __init__(self, database):
        self._database, self._cursor = database, [0] * feed.LANES

    def record(self):
        with self._database.snapshot() as tx:
            start, self._cursor = self._cursor, feed.ends(tx)
            found = list(feed.read(tx, start, self._cursor))
        return [number for posted in found for number in posted.record.changed_items.tolist()]


def post(database, lane, number):
    with database.write() as tx:
        feed.post(tx, lane, feed.ChangeRecord.of_items([number]))


def test_a_commit_that_began_first_and_ends_last_is_read(database):
    reader = Reader(database)
    with ThreadPoolExecutor(1) as pool:
        with database.write() as slow:
            feed.post(slow, 0, feed.ChangeRecord.of_items([1]))
            post(database, 1, 2)
            behind = pool.submit(post, database, 0, 3)
            assert not wait([behind], timeout=0.2).done
            assert reader.record() == [2]
        behind.result()
    assert reader.record() == [1, 3]
    assert reader.record() == []


def test_a_reader_beside_slow_writers_sees_each_commit_once_and_no_rollback(database):
    def write(number):
        draw = random.Random(number)
        with suppress(InterruptedError), database.write() as tx:
            feed.post(tx, draw.randrange(3), feed.ChangeRecord.of_items([number]))
            time.sleep(draw.uniform(0, 0.005))
            if number % 5 == 0:
                raise InterruptedError

    reader, seen = Reader(database), []
    with ThreadPoolExecutor(6) as pool:
        writes = [pool.submit(write, number) for number in range(200)]
        while not all(each.done() for each in writes):
            seen += reader.record()
    assert sorted(seen + reader.record()) == [number for number in range(200) if number % 5]


def test_a_reader_behind_the_pruning_is_told_so(database):
    post(database, 0, 1)
    with database.write() as tx:
        assert feed.prune_some(tx, feed.ends(tx))
    with pytest.raises(feed.PrunedError):
        Reader(database).record()
