from pathlib import Path

import numpy as np
import pytest

from app.model.interest import fit
from app.training import trainer
from tests.client import path
from tests.logs import DAY, START, event, two_camps
from tests.states import assert_same_state, assert_states_are_replays

HISTORY = [("r1", 5, START), ("b1", 1, START + DAY), ("r2", None, START + 2 * DAY)]


def give(api, user_id, history):
    api.tell(event(user_id, *each) for each in history)


def test_the_state_is_a_gaussian_that_narrows_with_each_rating(trained):
    spreads = []
    for n in range(3):
        trained.rate("ann", f"r{n}", 5, START)
        state = trained.read("users", "ann")
        assert len(state["components"]) == len(state["mean"]) == len(state["covariance"])
        assert np.linalg.eigvalsh(state["covariance"]).min() > 0
        spreads.append(np.trace(state["covariance"]))
    assert spreads[0] > spreads[1] > spreads[2]
    assert (state["event_count"], state["model_version"]) == (3, 1)


@pytest.mark.parametrize("tail", [[], ["ratings"], ["trajectory"]])
def test_an_unknown_user_is_not_found(api, tail):
    response = api.get(path("users", "nobody", *tail))
    assert (response.status_code, "nobody" in response.json()["detail"]) == (404, True)


def test_the_trajectory_ends_at_the_state_and_hindsight_is_surer(trained):
    state, points = (
        trained.read("users", "red0"),
        trained.read("users", "red0", "trajectory")["points"],
    )
    assert len(points) == state["event_count"]
    np.testing.assert_allclose(points[-1]["filtered"]["mean"], state["mean"], atol=1e-9)
    assert sum(points[0]["smoothed"]["variance"]) < sum(points[0]["filtered"]["variance"])
    assert trained.read("users", "red0", "trajectory", limit=2)["points"] == [points[0], points[-1]]


def views_with_a_convert(users):
    """Each user keeps to one of three colours, but `convert` turns from red to blue."""
    random, colours = np.random.default_rng(0), ("red", "green", "blue")
    views = [
        event(f"u{user}", f"{colours[user % 3]}{item}", None, START + int(second))
        for user in range(users)
        for item, second in zip(
            random.permutation(60)[:20], random.permutation(DAY * np.arange(40)), strict=False
        )
    ]
    turn = [
        event("convert", f"{'red' if day < 20 else 'blue'}{day}", None, START + day * DAY)
        for day in range(40)
    ]
    items = [{"item_id": f"{c}{n}", "categories": [c]} for c in colours for n in range(60)]
    return items, views + turn


@pytest.mark.parametrize("is_learned", [False, True])
def test_a_log_without_ratings_shows_a_taste_over_time(local, monkeypatch, is_learned):
    if is_learned:  # the interest filter, on a log that is small enough for a test
        for name, least in {"FEWEST_TARGETS": 1, "PILOT_GAIN": -99, "USEFUL_GAIN": -99}.items():
            monkeypatch.setattr(fit, name, least)
    items, views = views_with_a_convert(users=150)
    local.call("POST", "/v1/items/batch", {"items": items})
    local.tell(views)
    assert local.read("users", "convert", "trajectory", source="events")["points"] == []
    local.retrain()
    assert local.service.serving.model.ranker.items.interest.is_trained == is_learned

    meaning, trajectory = (
        local.read("admin", "factors"),
        local.read("users", "convert", "trajectory"),
    )
    points, state = trajectory["points"], local.read("users", "convert")
    assert {meaning["source"], trajectory["source"], state["source"]} == {"events"}
    assert [factor["name"] for factor in meaning["factors"]] == state["components"]
    assert (len(points), points[-1]["timestamp"]) == (40, state["timestamp"])
    np.testing.assert_allclose(points[-1]["filtered"]["mean"], state["mean"], atol=1e-4)
    np.testing.assert_allclose(
        points[-1]["filtered"]["variance"], np.diag(state["covariance"]), atol=1e-4
    )

    def favourite(point):
        taste = np.subtract(point["smoothed"]["mean"], [f["origin"] for f in meaning["factors"]])
        return max(meaning["categories"], key=lambda each: each["loadings"] @ taste)["name"]

    assert (favourite(points[0]), favourite(points[-1])) == ("red", "blue")


def test_a_rated_log_shows_the_taste_of_all_events_on_request(trained):
    trained.tell(event("ann", f"r{n}", None, START + n) for n in range(3))
    assert trained.read("users", "ann", "trajectory")["points"] == []
    assert len(trained.read("users", "ann", "trajectory", source="events")["points"]) == 3
    assert trained.get("/v1/users/ann", params={"source": "stars"}).status_code == 422


def test_history_and_users_come_in_pages(api):
    api.tell(event("ann", n, 3, START + n // 3) for n in range(7))
    api.tell(event(name, "x") for name in ("bo", "bob", "c"))
    history, cursor = [], ""
    while cursor is not None:
        page = api.read("users", "ann", "ratings", limit=2, cursor=cursor)
        history, cursor = history + page["ratings"], page["next_cursor"]
    assert sorted(e["item_id"] for e in history) == list("0123456")
    assert [e["timestamp"] for e in history] == sorted(e["timestamp"] for e in history)[::-1]
    first = api.read("users", limit=3)
    assert [u["user_id"] for u in api.read("users", cursor=first["next_cursor"])["users"]] == ["c"]
    assert [u["user_id"] for u in api.read("users", q="bo")["users"]] == ["bo", "bob"]


def test_erasing_an_items_events_leaves_the_state_of_the_rest(trained):
    give(trained, "ann", [*HISTORY, ("b2", 5, START + 5), ("b2", None, START + 9 * DAY)])
    give(trained, "twin", HISTORY)
    trained.call("DELETE", path("users", "ann", "ratings", "b2"))
    assert_same_state(trained, "ann", "twin")
    assert trained.delete(path("users", "ann", "ratings", "b2")).status_code == 404
    assert_states_are_replays(trained.service)


def test_an_erased_user_is_gone_and_so_is_their_pull_on_items(trained):
    before = trained.read("admin", "stats"), trained.predict("red0", "b1", START)["rating"]
    give(trained, "ann", HISTORY)
    assert trained.predict("red0", "b1", START)["rating"] != pytest.approx(before[1])
    trained.call("DELETE", path("users", "ann"))
    after = trained.read("admin", "stats")
    assert (after["users"], after["events"]) == (before[0]["users"], before[0]["events"])
    assert trained.predict("red0", "b1", START)["rating"] == pytest.approx(before[1])
    assert [trained.request(m, "/v1/users/ann").status_code for m in ("GET", "DELETE")] == [404] * 2
    assert trained.read("users", "ann", "recommendations")["cold_start"]
    assert trained.read("admin", "stats")["users"] == after["users"]


def test_an_erased_id_is_in_none_of_sqlites_files(start, sqlite_url):
    api = start(sqlite_url)
    api.tell([*two_camps(), *(event("secret-person", *each) for each in HISTORY)])
    api.retrain()
    files = Path(sqlite_url.removeprefix("sqlite:///")).parent
    assert any(b"secret-person" in file.read_bytes() for file in files.glob("*.db*"))
    api.call("DELETE", path("users", "secret-person"))
    assert not any(b"secret-person" in file.read_bytes() for file in files.glob("*.db*"))


def test_erasing_during_a_retrain_lasts_and_a_fresh_run_leaves_no_model_that_read_them(trained):
    give(trained, "ann", HISTORY)

    def erase_midway(job):
        if job.stage == "ranker":
            trained.delete(path("users", "ann"))
            trained.delete(path("items", "r3"))

    trainer.retrain(trained.service, watch=erase_midway)
    list(trainer.chores(trained.service))
    assert trained.get("/v1/users/ann").status_code == 404
    assert trained.retrain(fresh=True)["model_version"] == 3
    (model,) = trained.read("admin", "models")["models"]
    assert (model["events"], model["warm_start"]) == (len(two_camps()), False)
    assert "r3" not in trained.list_for("nobody", k=500)


def test_a_fresh_run_after_the_last_erasure_leaves_an_empty_model(api):
    give(api, "ann", HISTORY)
    api.retrain()
    api.call("DELETE", path("users", "ann"))
    assert api.retrain(fresh=True)["status"] == "succeeded"
    assert [model["events"] for model in api.read("admin", "models")["models"]] == [0]
    assert api.predict("ann", "r1")["rating"] is None


def test_a_merge_gives_the_state_of_a_user_who_had_all_the_events(trained):
    visitor = [("r4", 4, START + 7), HISTORY[0]]
    for user_id, history in {"ann": HISTORY, "visitor": visitor, "twin": HISTORY + visitor}.items():
        give(trained, user_id, history)
    merged = trained.call("POST", path("users", "ann", "merge"), {"source_user_id": "visitor"})
    assert merged == {"user_id": "ann", "moved": 1, "duplicate": 1}
    assert_same_state(trained, "ann", "twin")
    assert trained.get("/v1/users/visitor").status_code == 404
    assert trained.rate("ann", *visitor[0])["status"] == "duplicate"
    assert_states_are_replays(trained.service)


def test_a_merge_loses_nothing_when_event_ids_clash_and_can_make_its_user(api):
    api.tell([event("a", "x", 1, START, event_id="1"), event("b", "y", 2, START, event_id="1")])
    for target, source in ("ab", "ca"):
        api.call("POST", path("users", target, "merge"), {"source_user_id": source})
    assert sorted(e["item_id"] for e in api.read("users", "c", "ratings")["ratings"]) == ["x", "y"]
    for source, status in {"c": 422, "nobody": 404}.items():
        assert api.post("/v1/users/c/merge", json={"source_user_id": source}).status_code == status
    assert api.read("admin", "stats")["users"] == 1
