import pytest

from tests.logs import START


def shown(user_id, items, timestamp=None, **more):
    return {"user_id": user_id, "item_ids": list(items), "timestamp": timestamp, **more}


def show(api, *impressions):
    return api.call("POST", "/v1/impressions", {"impressions": impressions})


def test_a_retry_is_safe_with_a_time_or_a_list_id(api):
    batch = [shown("ann", "ab", START), shown("ann", "ab", list_id="x"), shown("bo", "ab", START)]
    assert show(api, *batch, batch[0], batch[1]) == {"recorded": 3, "duplicate": 2}
    assert show(api, *batch) == {"recorded": 0, "duplicate": 3}
    others = [shown("ann", "ba", START), shown("ann", "ab", START, placement="home")]
    assert show(api, *others, shown("ann", "cd", list_id="x"), shown("ann", "ab"))["recorded"] == 4
    assert show(api) == {"recorded": 0, "duplicate": 0}


def test_an_impression_creates_nothing_and_is_no_event(api):
    api.rate("bo", "a", None, START)
    before = api.read("admin", "stats"), api.read("trending")["items"], api.read("users", "bo")
    show(api, shown("ann", "ab", START), shown("bo", "ab", START))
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
    assert show(local, good)["recorded"] == 1


def test_a_user_who_has_only_impressions_can_be_merged_and_erased(api):
    show(api, shown("visitor", "ab", START))
    api.call("POST", "/v1/users/ann/merge", {"source_user_id": "visitor"})
    assert api.delete("/v1/users/visitor").status_code == 404
    assert show(api, shown("ann", "ab", START))["duplicate"] == 1
    assert api.delete("/v1/users/ann/ratings/a").status_code == 404
    assert [api.delete("/v1/users/ann").status_code for _ in range(2)] == [204, 404]
    assert api.read("admin", "stats")["users"] == 0
    assert show(api, shown("ann", "ab", START))["recorded"] == 1
