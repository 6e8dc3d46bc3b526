"""Import and training, by the real commands on SQLite."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from statistics import median

from sqlalchemy.dialects import sqlite
from sqlalchemy.schema import CreateTable

from app.domain.events import Event, event_key
from app.domain.values import SECOND_US
from app.store import tables
from app.store.events import StoredEvent
from benchmarks.speed.bench import Bench, sqlite_url
from benchmarks.speed.table import Check, Cost, Line, Row, Target, quantity
from benchmarks.speed.timing import seconds
from benchmarks.speed.world import Ratings, World

_TRAINER_BYTES = 1.5e9


def training(bench: Bench) -> Iterator[Line]:
    database, first = bench.first_training
    river_s, peak = bench.river_pass_s, first.command.peak_bytes
    work = "a new installation's first model"
    yield Row(work, "one River pass", first.first_model_s, river_s, "s", Target("at most", 2))
    work = "the whole first training, with the interest filter"
    yield Row(work, "one River pass", first.job_s, river_s, "s", None)
    yield Check("its peak memory", quantity(peak, "B"), "under 1.5 GB", peak < _TRAINER_BYTES)

    database = bench.copy(database)
    bench.world.sequel(0.01).write(more := bench.new_path(".csv"))
    bench.driftrec("import", more, database_url=sqlite_url(database))
    work, again_s = "retraining after 1% more events", bench.train(database).job_s
    yield Row(work, "the first training", again_s, first.job_s, "s", Target("at most", 0.2))

    tiny, events = bench.tiny_training, bench.world.ratings
    after_s = (first.command.seconds - first.job_s) - (tiny.command.seconds - tiny.job_s)
    yield Cost("trainer's memory, on a tiny log", tiny.command.peak_bytes, "B")
    yield Cost("trainer's further memory, an event", (peak - tiny.command.peak_bytes) / events, "B")
    yield Cost("first training, an event", first.job_s / events, "s")
    yield Cost("retraining, an event", again_s / events, "s")
    yield Cost("replaying users after a training, an event", after_s / events, "s")


def importing(bench: Bench) -> Iterator[Line]:
    rows, imports, inserts_s = _as_stored(bench.world.year()), [], []
    for _ in range(3):
        imports.append(bench.load(bench.log)[1])
        inserts_s.append(_insert(rows, bench.new_path(".db")))
    took_s, peak = map(median, zip(*imports, strict=True))
    beside = "`executemany` of the same rows"
    yield Row("`driftrec import`", beside, took_s, median(inserts_s), "s", Target("at most", 2))
    _, half = bench.load(bench.write_log(replace(bench.world, ratings=len(rows) // 2)))
    beside = "a file half as long"
    yield Row("its peak memory", beside, peak, half.peak_bytes, "B", Target("at most", 1.1))
    yield Cost("import, an event", took_s / len(rows), "s")


def _as_stored(ratings: Ratings) -> list[StoredEvent]:
    events = (Event(user, item, rating, s * SECOND_US) for user, item, rating, s in ratings.rows())
    return [
        StoredEvent(e.user_id, event_key(e, 0), item, e.time_us or 0, e.rating, 1.0, None, None)
        for e, item in zip(events, ratings.item.tolist(), strict=True)
    ]


def _insert(rows: list[StoredEvent], path: Path) -> float:
    with closing(sqlite3.connect(path)) as connection:
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "cache_size=-16000"):
            connection.execute(f"PRAGMA {pragma}")
        connection.execute(str(CreateTable(tables.events).compile(dialect=sqlite.dialect())))
        statement = f"INSERT OR REPLACE INTO events VALUES ({', '.join('?' * len(rows[0]))})"

        def insert() -> None:
            with connection:
                connection.executemany(statement, rows)

        return seconds(insert)


def tenfold(bench: Bench) -> Iterator[Line]:
    usual = bench.load(bench.log)[1], bench.first_training[1].command
    log = bench.kept("tenfold.csv", lambda: bench.write_log(World.at_scale(10 * bench.scale)))
    database, loading = bench.load(log)
    large = loading, bench.train(database).command
    for name, ten, one in zip(("import", "retrain"), large, usual, strict=True):
        work, beside = f"`driftrec {name}` at ten times the usual size", "the usual size"
        yield Row(work, beside, ten.seconds, one.seconds, "s", Target("at most", 12))
        yield Row(
            "its peak memory", beside, ten.peak_bytes, one.peak_bytes, "B", Target("at most", 10)
        )
