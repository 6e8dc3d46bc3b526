from tests.client import ids, path

FULL = {
    "title": "Straße",
    "categories": ["a", "b"],
    "available": False,
    "boost": 2.0,
    "boost_until": "2030-01-01T00:00:00Z",
    "metadata": {"tags": [1, None, "'; --"]},
    "published_at": "2020-01-01T00:00:00Z",
    "available_until": "2031-01-01T00:00:00Z",
}
BARE = {
    "title": None,
    "categories": [],
    "available": True,
    "boost": 1.0,
    "boost_until": None,
    "metadata": {},
    "published_at": None,
    "available_until": None,
}


def test_put_creates_then_replaces(api):
    created = api.put("/v1/items/x", json=FULL)
    assert (created.status_code, created.json()) == (201, {"item_id": "x", **FULL})
    assert api.read("items", "x") == created.json()
    replaced = api.put("/v1/items/x", json={})
    assert (replaced.status_code, replaced.json()) == (200, {"item_id": "x", **BARE})


def test_patch_changes_only_what_it_gives(api):
    assert api.patch("/v1/items/x", json={"title": "X"}).status_code == 404
    api.call("PUT", "/v1/items/x", FULL)
    changed = api.call("PATCH", "/v1/items/x", {"title": "X", "available": None})
    assert changed == {"item_id": "x", **FULL, "title": "X"}
    for name in ("boost_until", "published_at", "available_until"):
        assert api.call("PATCH", "/v1/items/x", {name: None})[name] is None


def test_a_deleted_item_comes_back_through_the_catalogue_but_not_through_an_event(api):
    api.call("PUT", "/v1/items/x", {"title": "X"})
    api.call("DELETE", "/v1/items/x")
    api.rate("ann", "x", 5)
    assert [api.request(m, "/v1/items/x").status_code for m in ("GET", "DELETE")] == [404, 404]
    assert ids(api.read("trending")) == ids(api.read("items")) == []
    assert api.read("admin", "stats")["items"] == 0
    assert api.put("/v1/items/x", json={}).status_code == 201
    assert ids(api.read("trending")) == ["x"]


def test_a_batch_is_stored_whole_or_not_at_all(api):
    items = [{"item_id": "a", "title": "A"}, {"item_id": "b"}]
    refused = api.post("/v1/items/batch", json={"items": [*items, {"item_id": "c", "boost": 0}]})
    assert refused.json()["detail"].startswith("items[2].boost: must be")
    assert ids(api.read("items")) == []
    api.rate("ann", "a")
    for counts in ((1, 1, 0), (0, 0, 2)):
        assert tuple(api.call("POST", "/v1/items/batch", {"items": items}).values()) == counts


def test_search_ignores_case_and_has_no_wildcards(api):
    titles = {"1": "Große ÉCOLE", "2": "100% cotton", "3": "1000 cottons", "4": None}
    for item_id, title in titles.items():
        api.call("PUT", path("items", item_id), {"title": title})
    found = {q: ids(api.read("items", q=q)) for q in ("grosse é", "0%", "_", "COTTON", "4", "'")}
    assert found == {
        "grosse é": ["1"],
        "0%": ["2"],
        "_": [],
        "COTTON": ["2", "3"],
        "4": ["4"],
        "'": [],
    }


def test_browsing_by_category_matches_whole_names(api):
    for item_id, names in {"1": ["a"], "2": ['x"a', "ab"], "3": ["b", "a"], "4": [","]}.items():
        api.call("PUT", path("items", item_id), {"categories": names})
    assert ids(api.read("items", category="a")) == ["1", "3"]
    assert ids(api.read("items", category=",")) == ["4"]


def test_pages_follow_the_ids_code_points_on_both_databases(api):
    names = ["B", "Z", "a", "a b", "ab", "é", "🙂"]
    api.call("POST", "/v1/items/batch", {"items": [{"item_id": name} for name in names[::-1]]})
    seen, cursor = [], ""
    while cursor is not None:
        page = api.read("items", limit=2, cursor=cursor)
        seen, cursor = seen + ids(page), page["next_cursor"]
    assert seen == names
