import math
from dataclasses import replace

import numpy as np
import pytest

from app.store import models
from app.training import learn, publish, ratings, snapshot, trainer
from tests.logs import DAY, START, event, two_camps
from tests.states import assert_states_are_replays

TINY_LOGS = {
    "one event": [event("a", "x", 4, START)],
    "two by two": [
        event(u, i, r, START + r) for u, i, r in zip("aabb", "xyxy", (1, 5, 4, 2), strict=True)
    ],
    "all fives": [event(n % 7, n % 5, 5, START + n * DAY) for n in range(60)],
    "all at once": [e | {"timestamp": START} for e in two_camps()],
    "one user": [event("a", n, n % 5, START + n * DAY) for n in range(60)],
    "one item": [event(n, "x", n % 5, START + n * DAY) for n in range(60)],
    "rated only at the end": [
        event(n % 3, n % 11, n % 5 if n > 55 else None, START + n) for n in range(60)
    ],
    "rated only at the start": [
        event(n % 3, n % 11, n % 5 if n < 9 else None, START + n) for n in range(60)
    ],
    "huge and negative": [e | {"rating": -2e5 * e["rating"]} for e in two_camps()],
    "minute": [e | {"rating": 1e-9 * e["rating"], "weight": 1e-6} for e in two_camps()],
}


@pytest.fixture
def local(start, sqlite_url):
    return start(sqlite_url)


def test_no_events_is_skipped_with_the_reason(api):
    job = api.retrain()
    assert (job["status"], job["model_version"]) == ("skipped", 0)
    assert "no events" in job["reason"]


@pytest.mark.parametrize("name", TINY_LOGS)
def test_a_degenerate_log_still_gives_finite_predictions(start, sqlite_url, name):
    api, log = start(sqlite_url, factors=16), TINY_LOGS[name]
    api.tell(log)
    given = [e["rating"] for e in log if e["rating"] is not None]
    for _ in range(2):
        job = api.retrain()
        assert job["status"] == "succeeded", job["reason"]
        assert ("no ratings that differ" in (job["reason"] or "")) == (len(set(given)) == 1)
        for pair in ((log[0]["user_id"], log[0]["item_id"]), ("new", "new")):
            answer = api.predict(*pair)
            assert min(given) <= answer["rating"] <= max(given)
            assert 0 < answer["sd"] < math.inf
        assert api.list_for("new")


def test_a_run_starts_from_the_last_model_until_the_log_has_doubled(local):
    for users in (60, 62, 130):
        local.tell(two_camps(users))
        local.retrain()
    starts = [model["warm_start"] for model in local.read("admin", "models")["models"]]
    assert starts[::-1] == [False, True, False]


def test_a_tail_is_held_out_again_once_enough_has_changed(local):
    local.tell(two_camps())
    for step in range(3):
        local.retrain()
        local.tell(event(f"new{step}", f"r{n}", 5, START + n) for n in range(15))
        local.tell(event(f"new{step}", f"b{n}", 1, START + n) for n in range(15))
    third, second, first = local.read("admin", "models")["models"]
    assert [m["validation_iterations"] > 0 for m in (first, second, third)] == [True, False, True]
    assert first["ranker_weights"] == second["ranker_weights"] != third["ranker_weights"]
    assert first["objective"][-1] != second["objective"][-1]


def test_changed_settings_take_effect_at_the_next_run(local, start, sqlite_url):
    local.tell(two_camps())
    local.retrain()
    api = start(sqlite_url, factors=8, step=3600)
    assert len(api.read("users", "red0")["mean"]) == 12 + 3
    assert api.retrain()["status"] == "succeeded"
    assert len(api.read("users", "red0")["mean"]) == 8 + 3


def test_a_rating_during_training_is_not_lost(api):
    api.tell(two_camps())

    def rate_midway(job):
        api.rate("ann", f"new in {job.stage}", 5, START)

    trainer.retrain(api.service, watch=rate_midway)
    api.call("GET", "/health/ready")
    assert sum(trainer.chores(api.service)) == 61
    assert api.read("users", "ann")["event_count"] == 5
    assert api.service.serving.item_events.sum() == api.read("admin", "stats")["events"] == 845
    assert_states_are_replays(api.service)
    assert sum(trainer.chores(api.service)) == 0


def test_only_the_newest_versions_are_kept(local):
    local.tell(two_camps(10))
    for _ in range(publish.KEPT_VERSIONS + 2):
        local.retrain()
    list(trainer.chores(local.service))
    assert [m["version"] for m in local.read("admin", "models")["models"]] == [7, 6, 5, 4, 3]
    assert local.call("POST", "/v1/admin/models/3/activate")["active"]
    with local.service.database.write() as tx:
        assert not models.remove_a_chunk_before(tx, 3)


def spoil(model, by):
    return replace(model, items=model.items._replace(means=by(model.items.means)))


@pytest.mark.parametrize(
    ("damage", "status", "reason"),
    [
        (lambda means: 1 / 0, "failed", "ZeroDivisionError"),
        (lambda means: means * np.nan, "failed", "not finite in ratings.items.means"),
        (lambda means: np.roll(means, 7, axis=0), "skipped", "clearly worse than the active"),
    ],
)
def test_a_bad_model_is_not_published(local, monkeypatch, damage, status, reason):
    local.tell(two_camps())
    local.retrain()
    local.tell(e | {"timestamp": e["timestamp"] + 40 * DAY} for e in two_camps(30, seed=1))

    def fit_badly(*arguments, **options):
        fit = ratings.fit_ratings(*arguments, **options)
        return replace(fit, model=spoil(fit.model, damage))

    monkeypatch.setattr(learn, "fit_ratings", fit_badly)
    job = local.retrain()
    assert (job["status"], job["model_version"]) == (status, 1)
    assert reason in job["reason"]
    assert local.read("trending")["model_version"] == 1


def test_a_first_model_that_loses_to_the_mean_is_not_published(local, monkeypatch):
    local.tell(two_camps(120))
    freeze = ratings.freeze
    upside_down = np.append(np.zeros(12), 3 * np.ones(1)) * np.resize([1, -1], (32, 1))
    monkeypatch.setattr(ratings, "freeze", lambda *a: spoil(freeze(*a), lambda _: upside_down))
    monkeypatch.setattr(ratings.Holdout, "calibrated", lambda holdout: holdout)
    job = local.retrain()
    assert (job["status"], job["model_version"]) == ("skipped", 0)
    assert "clearly worse than the mean" in job["reason"]


def test_em_reads_the_whole_log_when_the_rest_of_a_fit_reads_only_its_newest(local, monkeypatch):
    monkeypatch.setattr(snapshot, "RECENT_EVENTS", 500)
    monkeypatch.setattr(snapshot, "_MIN_PART_EVENTS", 1)
    old = [
        event(f"{camp}{n}", "old", r, START - 99 * DAY)
        for n in range(30)
        for camp, r in (("red", 5), ("blue", 1))
    ]
    local.tell([*old, *two_camps()])
    assert local.retrain()["status"] == "succeeded"
    assert local.predict("red0", "old")["rating"] > local.predict("blue0", "old")["rating"] + 2
