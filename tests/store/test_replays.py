"""Checkpoints, long replays, and which users a new model brings up to date."""

import random
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from app.model.history import count_votes
from app.service.events import revise
from app.service.state import checkpoints
from app.store import events, feed, users
from app.training import sweep, trainer
from tests.client import path
from tests.logs import DAY, START, event, two_camps
from tests.states import assert_same_state, assert_states_are_replays
from tests.store.test_backup import dump, restore

NOW = START + 40 * DAY


@pytest.fixture
def trained(api):
    api.tell(two_camps(10))
    api.retrain()
    return api


@pytest.fixture
def local(start, sqlite_url):
    return start(sqlite_url)


@pytest.fixture
def events_read(monkeypatch):
    """How many events each reading of whole histories has returned."""
    sizes, read = [], events.histories

    def counting(tx, user_ids):
        found = read(tx, user_ids)
        sizes.append(found.log.size)
        return found

    monkeypatch.setattr(events, "histories", counting)
    return sizes


def regular(user_id, count):
    """A rating a minute, the last at `NOW`."""
    return [event(user_id, f"r{n % 15}", 1 + n % 5, NOW - 60 * n) for n in range(count)]


def rows(api):
    with api.service.database.snapshot() as tx:
        return users.get_many(tx, [user.user_id for user in users.everyone(tx)])


def publish(api):
    assert api.retrain()["status"] == "succeeded"
    list(trainer.chores(api.service))
    api.call("GET", "/health/ready")


def test_states_are_replays_under_any_arrivals_corrections_erasures_and_merges(
    trained, monkeypatch
):
    """With every size made small, so that checkpoints come, move and go all the time."""
    for name, size in {"MIN_EVENTS": 6, "STEP_EVENTS": 2, "_MAX_BEHIND_EVENTS": 5}.items():
        monkeypatch.setattr(checkpoints, name, size)
    monkeypatch.setattr(revise, "LONG_HISTORY", 25)
    draw, names, sent, with_checkpoint = random.Random(0), ["ann", "bo", "cy"], [], set()

    def new_event(step):
        late_s = draw.choice([0, 0, 0, 0, 1, 1, 7, 30, DAY])
        rating, type = draw.choice([None, 1, 10 / 3, 5]), draw.choice([None, "view"])
        item_id = f"{draw.choice('rbn')}{draw.randrange(4)}"
        return event(draw.choice(names), item_id, rating, NOW + 3 * step - late_s, type=type)

    for step in range(150):
        action, (one, other) = draw.random(), draw.sample(names, 2)
        if step in (70, 110):  # the second time, without a sweep
            publish(trained) if step == 70 else trained.retrain()
        elif action < 0.75 or not sent:
            batch = [new_event(step) for _ in range(draw.choice([1, 1, 2, 9]))]
            trained.tell(batch)
            sent += batch
        elif action < 0.85:
            trained.tell([draw.choice(sent[-8:]) | {"rating": 2}])
        elif action < 0.95:
            old = draw.choice(sent[-4:])
            trained.delete(path("users", old["user_id"], "ratings", old["item_id"]))
        elif action < 0.98:
            trained.post(path("users", one, "merge"), json={"source_user_id": other})
        else:
            trained.delete(path("users", one))
        if step % 8 == 5:
            assert_states_are_replays(trained.service)
            with_checkpoint |= {user.user_id for user in rows(trained).values() if user.recent}
    assert with_checkpoint >= set(names)
    for name in [*rows(trained)]:
        trained.call("DELETE", path("users", name))
    assert trained.count_rows("checkpoints") == 0


def test_a_late_event_reads_no_history_and_a_row_keeps_few_events(local, events_read):
    local.tell(history := regular("ann", 600))
    for n in range(70):  # in order, in the same second, and a second late
        for item_id, late_s in ("a", 0), ("b", 0), ("c", 1):
            history.append(event("ann", item_id, 4, NOW + 10 * (n + 1) - late_s))
            local.tell(history[-1:])
    assert events_read == []
    assert len(rows(local)["ann"].recent) <= 48 * 4 * checkpoints.STEP_EVENTS
    local.tell(each | {"user_id": "twin"} for each in history)
    assert_same_state(local, "ann", "twin")


def test_a_late_event_votes_as_it_would_after_a_whole_replay(local):
    local.tell(regular("ann", 600))
    with local.service.database.read() as tx:
        before = feed.ends(tx)
    local.rate("ann", "r7", 5, NOW - 1)
    with local.service.database.read() as tx:
        (posted,), log = feed.read(tx, before, feed.ends(tx)), events.histories(tx, ["ann"]).log
    is_late = log.events.time_us == (NOW - 1) * 10**6
    scales = local.service.serving.model.ranker.scales
    np.testing.assert_equal(posted.record.votes, count_votes(log, scales, is_late))
    assert not posted.record.evidence.precision.any()  # she had rated it before


@pytest.mark.parametrize("is_overtaken", [False, True])
def test_a_long_replay_holds_up_no_other_commit(
    api, start, database_url, monkeypatch, is_overtaken
):
    monkeypatch.setattr(revise, "LONG_HISTORY", 300)
    api.tell(regular("ann", 300))
    started, may_end, work_out = threading.Event(), threading.Event(), revise.work_out
    replays = []

    def slowly(tx, serving, change, plan):
        if plan.from_prior:
            replays.append(started.set())
            assert may_end.wait(30)
        return work_out(tx, serving, change, plan)

    monkeypatch.setattr(revise, "work_out", slowly)
    with ThreadPoolExecutor(1) as pool:
        late = pool.submit(api.rate, "ann", "r1", 5, START)
        try:
            assert started.wait(30)
            assert api.rate("bo", "r1", 5, NOW)["status"] == "recorded"
            if is_overtaken:
                start(database_url).rate("ann", "r2", 5, NOW + 1)
        finally:
            may_end.set()
    assert (late.result()["status"], len(replays)) == ("recorded", 1 + is_overtaken)
    assert api.read("users", "ann")["event_count"] == 301 + is_overtaken
    assert_states_are_replays(api.service)


def test_with_one_user_in_a_hundred_active_a_new_model_rewrites_few_rows(api, monkeypatch):
    monkeypatch.setattr(sweep, "LONG_HISTORY", 100)
    api.tell([*two_camps(users=99, each=5), *regular("long", 100)])
    publish(api)
    active = {"red0"}
    api.tell(event(user_id, "r1", 5, NOW) for user_id in active)
    before = rows(api)
    assert {user.model_version for user in before.values()} == {1}
    publish(api)
    after = rows(api)
    rewritten = {user_id for user_id in before if before[user_id] != after[user_id]}
    assert rewritten == active | {"long"}
    assert len(rewritten) <= 0.05 * len(before)

    def answers():
        audience = partial(api.read, "items", "r2", "audience", k=50)
        return audience(), audience(rank_by="rating"), api.list_for("red9")

    while_idle = answers()
    assert rows(api) == after
    with api.service.database.write() as tx:
        users.save(tx, [user._replace(wants_sweep=True) for user in after.values()])
    assert sum(trainer.chores(api.service)) == len(before) - len(rewritten)
    assert answers() == while_idle


def test_an_idle_user_is_brought_up_to_date_by_their_next_event(local):
    local.tell(two_camps(10))
    for _ in range(2):
        publish(local)
    assert rows(local)["red0"].model_version == 1
    local.rate("red0", "r1", 5, NOW)
    assert rows(local)["red0"].model_version == 2
    assert_states_are_replays(local.service)


def test_a_long_history_is_never_replayed_for_a_user_who_returns(local, monkeypatch, events_read):
    monkeypatch.setattr(sweep, "LONG_HISTORY", 300)
    local.tell([*two_camps(10), *regular("ann", 300)])
    for _ in range(2):
        publish(local)
    events_read.clear()
    local.list_for("ann")
    for time_s in (NOW + DAY, NOW + DAY - 1):
        local.rate("ann", "r1", 5, time_s)
    assert events_read == []
    assert_states_are_replays(local.service)


def test_a_read_that_replays_a_long_history_holds_up_nobody_and_stores_nothing(api, monkeypatch):
    api.tell([*two_camps(10), *regular("ann", 400)])
    api.retrain()
    started, may_end, read = threading.Event(), threading.Event(), events.histories

    def slowly(tx, user_ids):
        if "ann" in user_ids:
            started.set()
            assert may_end.wait(30)
        return read(tx, user_ids)

    before = rows(api)["ann"]
    with monkeypatch.context() as patch, ThreadPoolExecutor(1) as pool:
        patch.setattr(events, "histories", slowly)
        waiting = pool.submit(api.list_for, "ann")
        try:
            assert started.wait(30)
            assert api.rate("bo", "r1", 5, NOW)["status"] == "recorded"
            assert api.list_for("bo")
            assert not waiting.done()
        finally:
            may_end.set()
    assert waiting.result()
    assert rows(api)["ann"] == before


def test_a_restored_backup_takes_a_late_event_from_its_checkpoint(
    local, sqlite_url, postgres_url, start, tmp_path, events_read
):
    local.tell(regular("ann", 600))
    restore(postgres_url, dump(sqlite_url, tmp_path / "backup"))
    restored = start(postgres_url)
    restored.rate("ann", "r1", 5, NOW - 1)
    assert events_read == []
    assert_states_are_replays(restored.service)


def test_an_import_drops_a_checkpoint_and_the_sweep_makes_another(api):
    api.tell(regular("ann", 600))
    api.post("/v1/admin/import", content=f"user,item,rating,time\nann,r1,2,{START}\n")
    assert (rows(api)["ann"].event_count, api.count_rows("checkpoints")) == (601, 0)
    list(trainer.chores(api.service))
    assert api.count_rows("checkpoints") == 1
    assert_states_are_replays(api.service)


def test_the_sweep_passes_over_a_user_who_changes_meanwhile(trained, monkeypatch):
    def interrupted(*arguments):
        trained.rate("red0", "r1", 5, NOW)
        trained.delete(path("users", "red1"))
        return checkpoints.replay(*arguments)

    monkeypatch.setattr(sweep, "replay", interrupted)
    assert sum(trainer.chores(trained.service)) == 10
    assert "red1" not in rows(trained)
    assert_states_are_replays(trained.service)


def test_no_belief_is_stored_for_someone_who_has_rated_nothing(trained):
    trained.rate("ann", "r1", None, NOW)
    assert rows(trained)["ann"].belief is None
    assert_states_are_replays(trained.service)
