import io
from contextlib import closing

import pytest

from app.store import backup
from app.store.database import Database
from app.training import trainer
from tests.client import ids
from tests.logs import DAY, START, event, shown


def test_a_retry_is_safe_with_a_time_or_a_list_id(api):
    batch = [shown("ann", "ab", START), shown("ann", "ab", list_id="x"), shown("bo", "ab", START)]
    assert api.show(*batch, batch[0], batch[1]) == {"recorded": 3, "duplicate": 2}
    assert api.show(*batch) == {"recorded": 0, "duplicate": 3}
    others = [shown("ann", "ba", START), shown("ann", "ab", START, placement="home")]
    assert api.show(*others, shown("ann", "cd", list_id="x"), shown("ann", "ab"))["recorded"] == 4
    assert api.show() == {"recorded": 0, "duplicate": 0}


def test_an_impression_creates_nothing_and_is_no_event(api):
    api.rate("bo", "a", None, START)
    before = api.read("admin", "stats"), api.read("trending")["items"], api.read("users", "bo")
    api.show(shown("ann", "ab", START), shown("bo", "ab", START))
    after = api.read("admin", "stats"), api.read("trending")["items"], api.read("users", "bo")
    assert after == before
    assert api.list_for("ann") == ["a"]


@pytest.mark.parametrize(
    "bad",
    [
        {"item_ids": []},
        {"item_ids": "ab"},
        {"item_ids": ["a"] * 1001},
        *({"item_ids": ["a", item]} for item in ("", "..", "a\nb", "x" * 257, None, True, 1.5)),
        {"timestamp": "2999-01-01"},
        {"placement": ""},
    ],
)
def test_one_bad_impression_stores_none(local, bad):
    good = shown("ann", "ab", START)
    response = local.post("/v1/impressions", json={"impressions": [good, good | bad]})
    assert response.status_code == 422
    assert response.json()["detail"].startswith(f"impressions[1].{next(iter(bad))}: ")
    assert local.show(good)["recorded"] == 1


def test_a_user_who_has_only_impressions_can_be_merged_and_erased(api):
    api.show(shown("visitor", "ab", START))
    api.call("POST", "/v1/users/ann/merge", {"source_user_id": "visitor"})
    assert api.delete("/v1/users/visitor").status_code == 404
    assert api.show(shown("ann", "ab", START))["duplicate"] == 1
    assert api.delete("/v1/users/ann/ratings/a").status_code == 404
    assert [api.delete("/v1/users/ann").status_code for _ in range(2)] == [204, 404]
    assert api.read("admin", "stats")["users"] == 0
    assert api.show(shown("ann", "ab", START))["recorded"] == 1


def test_old_impressions_are_pruned_and_the_reports_keep_them(start, database_url, monkeypatch):
    monkeypatch.setattr("app.service.events.impressions._PRUNED_ROWS", 2)
    api = start(database_url, impression_retention_days=10)
    api.show(*(shown("ann", "ab", START + day * DAY) for day in range(16)))
    api.rate("ann", "a", None, START)
    before = api.read("admin", "outcomes")
    assert len(list(trainer.chores(api.service))) == 3
    assert api.read("admin", "outcomes") == before
    assert (before["impressions"], before["taken"]) == (16, 1)
    assert api.count_rows("impressions") == 11

    list(trainer.chores(start(database_url, impression_retention_days=0).service))
    assert api.count_rows("impressions") == 11


def test_a_backup_keeps_impressions_and_their_ids_valid(start, sqlite_url, postgres_url, tmp_path):
    api = start(sqlite_url)
    api.call("PUT", "/v1/admin/experiments/e", {"variants": {"only": {"share": 1}}})
    first, second = (api.read("users", "ann", "recommendations", experiment="e") for _ in "12")
    api.show(sent := shown("ann", "ab", START, list_id=first["list_id"]))
    backup.dump(api.service.database, file := io.BytesIO())
    (tmp_path / "backup").write_bytes(file.getvalue())
    with closing(Database(postgres_url)) as database:
        backup.restore(database, tmp_path / "backup")
    copy = start(postgres_url)
    assert copy.show(sent, shown("ann", "c", list_id=second["list_id"]))["recorded"] == 1
    copy.rate("ann", "b", None, START + 1)
    result = copy.read("admin", "experiments", "e")["results"]["only"]
    assert (result["users"], result["impressions"], result["taken"]) == (1, 2, 1)


@pytest.fixture
def shop(local):
    """The earlier its letter, the more popular an item is."""
    local.tell(event(f"u{n}", item, None, START) for n in range(9) for item in "abcdefghi"[: n + 1])
    return local


def sunk(api, user_id, rotate=1, **params):
    """How far each item's score falls with `rotate`, where it does."""
    plain, rotated = (
        {e["item_id"]: e["score"] for e in answer["items"]}
        for answer in (
            api.read("users", user_id, "recommendations", rotate=r, **params) for r in (0, rotate)
        )
    )
    falls = {item: round(plain[item] - rotated[item], 2) for item in plain}
    return {item: fall for item, fall in falls.items() if fall}


def test_rotate_sinks_what_was_passed_over_by_position_and_age_for_that_user_alone(shop):
    plain = shop.list_for("ann")
    shop.show(shown("ann", ["a", "unknown", "b"], START))
    assert shop.list_for("ann") == plain != shop.list_for("ann", rotate=1)
    assert sunk(shop, "ann") == {"a": 2, "b": 1}
    assert sunk(shop, "ann", rotate=0.5) == {"a": 1, "b": 0.5}
    assert sunk(shop, "ann", at=START + 3 * DAY) == {"a": 1, "b": 0.5}
    assert sunk(shop, "ann", at=START - 1) == sunk(shop, "bo") == {}


def test_an_item_that_was_taken_is_not_rotated(shop):
    shop.show(shown("ann", "ab", START - 2), shown("ann", "ab", START - 1))
    shop.rate("ann", "a", None, START)
    assert sunk(shop, "ann", repeat=True).keys() == {"b"}


def test_rank_rotates_items_that_are_not_known_too(shop):
    shop.show(shown("ann", "x", START))
    ranked = [
        shop.call("POST", "/v1/users/ann/rank", {"item_ids": ["x", "y"]}, rotate=r) for r in (0, 1)
    ]
    assert list(map(ids, ranked)) == [["x", "y"], ["y", "x"]]
