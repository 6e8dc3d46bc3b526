"""The database goes back in time under running processes, and then moves on past where it was.

No poll runs here, so nothing depends on noticing in time.
"""

import sqlite3
from contextlib import ExitStack, closing

import psycopg
import pytest

from app.domain.events import Event
from app.files.options import ReadOptions
from app.service.admin import jobs, transfer
from app.service.core import Service
from app.service.events.erase import erase_chosen, merge
from app.service.events.record import Submission, record
from app.store import events, models, tables, users
from app.training import sweep, trainer
from app.training.lease import LEASE_US, claim
from tests.client import settings_for
from tests.logs import START, two_camps
from tests.states import assert_states_are_replays


@pytest.fixture
def open_service(database_url):
    """They all write to one lane, so that the same feed positions come round again."""
    with ExitStack() as services:

        def open_service(**settings):
            service = services.enter_context(Service(settings_for(database_url, **settings)))
            service._lane = 0
            return service

        yield open_service


@pytest.fixture
def save(database_url):
    """`save()` returns a function that puts the rows back, and leaves connections open."""

    def save_sqlite():
        path, copy = database_url.removeprefix("sqlite:///"), sqlite3.connect(":memory:")
        with closing(sqlite3.connect(path)) as live:
            live.backup(copy)

        def rewind():
            with closing(sqlite3.connect(path)) as live, closing(copy):
                copy.backup(live)

        return rewind

    def save_postgres():
        saved = {}
        with psycopg.connect(database_url) as connection:
            for name in tables.metadata.tables:
                with connection.cursor().copy(f"COPY {name} TO STDOUT") as copy:
                    saved[name] = b"".join(copy)

        def rewind():
            with psycopg.connect(database_url) as connection:
                for name, data in saved.items():
                    connection.execute(f"DELETE FROM {name}")
                    with connection.cursor().copy(f"COPY {name} FROM STDIN") as copy:
                        copy.write(data)
                connection.execute("SELECT setval('items_number_seq', max(number)) FROM items")

        return rewind

    return save_sqlite if database_url.startswith("sqlite") else save_postgres


def rate(service, *pairs):
    record(service, [Submission([Event(*pair, 4.0) for pair in pairs], service.clock())])


def tell(service, log):
    given = [Event(e["user_id"], e["item_id"], e["rating"], e["timestamp"] * 10**6) for e in log]
    record(service, [Submission(given, service.clock())])


def stored(service):
    with service.database.snapshot() as tx:
        found = events.as_given(tx, [user.user_id for user in users.everyone(tx)])
    return sorted((event.user_id, event.item_id) for event in found)


def test_an_event_is_never_stored_against_the_item_that_took_its_number(open_service, save):
    stale, other = open_service(), open_service()
    rate(stale, ("ann", "kept"))
    rewind = save()
    rate(stale, ("ann", "lost"))
    rewind()
    rate(other, ("bo", "new"))
    rate(stale, ("cy", "lost"))
    assert stored(stale) == [("ann", "kept"), ("bo", "new"), ("cy", "lost")]
    assert stale.serving.item_index.numbers == other.follower.catch_up().item_index.numbers


@pytest.mark.parametrize("commits", [0, 1, 2])
def test_a_follower_reloads_whether_the_feed_is_behind_level_or_ahead(open_service, save, commits):
    stale = open_service()
    rate(stale, ("ann", "kept"))
    rewind = save()
    rate(stale, ("ann", "lost"))
    rewind()
    other, new = open_service(), [f"new{n}" for n in range(commits)]
    for item_id in new:
        rate(other, ("bo", item_id))
    assert sorted(stale.follower.catch_up().item_index.numbers) == ["kept", *new]


def test_a_follower_does_not_reload_for_ordinary_commits(open_service):
    one, other = open_service(), open_service()
    serving = one.serving
    for n in range(3):
        rate(other, ("ann", f"a{n}"))
        rate(one, ("bo", "b"), ("ann", f"a{n}"))
    assert one.follower.catch_up() is serving
    assert serving.item_events.sum() == 9


def test_an_import_under_way_keeps_its_items(open_service, save, tmp_path, monkeypatch):
    importer, other = open_service(), open_service()
    rate(other, ("ann", "kept"))
    pending = [save()]
    (file := tmp_path / "log.csv").write_text(f"user,item,time\nu1,x,{START}\nu2,x,{START}\n")

    def progress(stage, _share):
        if stage == "storing" and pending:
            pending.pop()()
            rate(open_service(), ("bo", "new"))

    monkeypatch.setattr(transfer, "_CHUNK_EVENTS", 1)
    transfer.import_events(importer, file, ReadOptions(), dry_run=False, progress=progress)
    assert stored(other) == [("ann", "kept"), ("bo", "new"), ("u2", "x")]


@pytest.fixture
def reuse_version_1(open_service, save):
    """Publishes a version 1. Calling the result loses it, and publishes another."""
    service = open_service()
    tell(service, two_camps(10))
    rewind = save()
    assert trainer.retrain(service).model_version == 1

    def reuse():
        rewind()
        tell(other := open_service(), [e | {"user_id": "zoe"} for e in two_camps(4, seed=1)])
        assert trainer.retrain(other).model_version == 1

    return reuse


def test_no_write_stores_a_state_under_a_version_that_is_now_another_model(
    open_service, reuse_version_1
):
    recorder, eraser, merger = stale = [open_service() for _ in range(3)]
    assert {service.serving.version for service in stale} == {1}
    reuse_version_1()
    rate(recorder, ("red0", "r1"))
    erase_chosen(eraser, "red1", dict(stored(eraser))["red1"], type=None, event_id=None)
    merge(merger, "red2", source_user_id="red3")
    assert_states_are_replays(recorder)


def test_nor_does_the_sweep(open_service, reuse_version_1, monkeypatch):
    monkeypatch.setattr(sweep, "_PAGE_USERS", 2)
    chores = trainer.chores(service := open_service())
    assert next(chores) == 2
    reuse_version_1()
    assert sum(chores) == 0
    assert_states_are_replays(service)
    assert sum(trainer.chores(service)) == 11


@pytest.mark.parametrize("lost", ["events", "chunks"])
def test_a_trainer_whose_work_was_lost_publishes_nothing_and_starts_again(
    open_service, save, monkeypatch, lost
):
    """Its claim on the job survives."""
    service, pending = open_service(), []
    tell(service, two_camps(10))
    jobs.request(service, fresh=False)

    def watch(job):
        if lost == "events" and job.stage == "publishing":
            pending.pop()()
            rate(open_service(), ("bo", "new"))

    def pause_between_chunks(_seconds):
        if lost == "chunks" and pending:
            pending.pop()()

    monkeypatch.setattr("app.training.publish.time", type("", (), {"sleep": pause_between_chunks}))
    lease = claim(service, watch)
    pending.append(save())
    if lost == "events":
        rate(service, ("ann", "lost"))
    assert trainer.run_job(service, lease) is None
    with service.database.read() as tx:
        assert models.versions(tx) == []
    assert trainer.run_job(service, claim(service)).model_version == 1


def test_of_two_trainers_with_the_same_attempt_number_one_holds_the_job(open_service, save):
    one, other = open_service(), open_service()
    tell(one, two_camps(10))
    jobs.request(one, fresh=False)
    rewind, lost = save(), claim(one)
    rewind()
    other.clock = lambda: one.clock() + LEASE_US
    held = claim(other)
    assert (lost.job.id, lost.job.attempts) == (held.job.id, held.job.attempts)
    assert trainer.run_job(one, lost) is None
    assert trainer.run_job(other, held).status == "succeeded"
