import pytest

from app.model.features.registry import FEATURES
from app.model.ranking.segments import SEGMENTS
from app.model.ranking.weights import Weights
from app.service.lists import influence
from tests import shop
from tests.client import Client, ids, path
from tests.logs import DAY, START, event, two_camps


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Client.of(f"sqlite:///{tmp_path_factory.mktemp('shop') / 'shop.db'}") as api:
        shop.stock(api, shop.products())
        api.tell(shop.sittings(reviews=True))
        shop.train(api)
        yield api


def named(entry):
    return [item["item_id"] for item in entry["because"]]


def explain(api, user_id, **options):
    return api.read("users", user_id, "recommendations", explain=True, **options)["items"]


def assert_erasing_the_first_lowers_the_score(api, events, **options):
    user_id, options = events[0]["user_id"], options | {"at": shop.NOW}
    entries = [entry for entry in explain(api, user_id, **options) if entry["because"]]
    assert len(entries) >= 3
    for first in {named(entry)[0] for entry in entries}:
        api.call("DELETE", path("users", user_id, "ratings", first))
        after = {e["item_id"]: e["score"] for e in explain(api, user_id, k=500, **options)}
        for entry in entries:
            assert named(entry)[0] != first or after[entry["item_id"]] < entry["score"]
        api.tell(each for each in events if each["item_id"] == first)


@pytest.mark.parametrize("repeat", [False, True])
def test_without_the_first_named_item_an_entry_scores_lower(store, repeat):
    events = shop.sittings(reviews=True)
    for user_id in shop.shoppers()[:8]:
        own = [each for each in events if each["user_id"] == user_id]
        assert_erasing_the_first_lowers_the_score(store, own, repeat=repeat)


def test_that_holds_for_a_history_longer_than_is_replayed(store, monkeypatch):
    names = [f"{category}{n}" for category in shop.CATEGORIES[:4] for n in range(8)]
    count = 2 * influence.REPLAYED_EVENTS
    events = [event("long", names[n % 32], None, START + 60 * n, type="view") for n in range(count)]
    store.tell(events)
    sizes, replay = [], influence._replayed
    with monkeypatch.context() as patch:
        patch.setattr(
            influence, "_replayed", lambda who, log: sizes.append(log.size) or replay(who, log)
        )
        store.list_for("long")
        assert sizes == []
        explain(store, "long", k=500)
    assert (len(sizes), max(sizes)) == (25, influence.REPLAYED_EVENTS)
    assert_erasing_the_first_lowers_the_score(store, events)


@pytest.mark.parametrize("rank_by", ["relevance", "rating"])
def test_only_liked_items_are_named(trained, rank_by):
    events = [each for each in two_camps() if each["user_id"] == "red0"]
    liked = {each["item_id"] for each in events if each["rating"] > 3}
    assert {item for e in explain(trained, "red0", rank_by=rank_by) for item in named(e)} <= liked
    assert_erasing_the_first_lowers_the_score(trained, events, rank_by=rank_by)


def test_each_entry_of_a_mixed_basket_names_the_item_of_its_own_kind(store):
    titles = {item["item_id"]: item["title"] for item in shop.products()}
    body = {"events": [{"item_id": "tea1"}, {"item_id": "lamp2"}], "explain": True}
    entries = store.call("POST", "/v1/recommendations", body)["items"]
    assert {entry["item_id"][:-1] for entry in entries} == {"tea", "lamp"}
    for entry in entries:
        cause = "tea1" if entry["item_id"].startswith("tea") else "lamp2"
        assert entry["reason"] == "similar"
        assert entry["because"][0] == {"item_id": cause, "title": titles[cause]}


def test_candidates_are_told_apart(store):
    store.tell(event("ann", f"tea{n}", None, shop.NOW - DAY + n, type="view") for n in (1, 2))
    body = {"item_ids": ["tea2", "tea3", "pan0", "unheard of"], "explain": True}
    entries = store.call("POST", path("users", "ann", "rank"), body)["items"]
    assert {entry["item_id"]: entry["reason"] for entry in entries} == {
        "tea2": "again",
        "tea3": "similar",
        "pan0": "trending",
        "unheard of": "new",
    }


def test_explaining_changes_nothing_else(store):
    plain, entries = store.read("users", "u1", "recommendations")["items"], explain(store, "u1")
    for entry in entries:
        del entry["reason"], entry["because"]
    assert entries == plain


@pytest.mark.parametrize(
    ("parts", "options", "reason"),
    [
        (("users", "nobody", "recommendations"), {}, "trending"),
        (("users", "u1", "recommendations"), {"rank_by": "newest"}, "new"),
        (("trending",), {"type": "purchase"}, "trending"),
        (("trending",), {"rank_by": "rating"}, "well_rated"),
        (("items", "tea1", "similar"), {}, "similar"),
        (("items", "tea1", "together"), {}, "together"),
        (("users", "u1", "questions"), {}, "informative"),
    ],
)
def test_a_list_that_is_not_personal_names_no_item(store, parts, options, reason):
    entries = store.read(*parts, explain=True, **options)["items"]
    assert [(entry["reason"], entry["because"]) for entry in entries] == [(reason, [])] * 10


def test_before_any_training_and_after_a_deletion(api):
    assert explain(api, "ann") == []
    shop.stock(api, shop.products())
    api.rate("ann", "tea1", None, START)
    api.rate("ann", "lamp1", None, START + 1)
    assert named(explain(api, "ann", category="tea")[0]) == ["tea1"]
    api.call("DELETE", path("items", "tea1"))
    assert "tea1" not in {item for entry in explain(api, "ann", k=50) for item in named(entry)}
    assert ids(api.call("POST", "/v1/recommendations", {"events": [], "explain": True}))


def test_an_only_item_is_named_whatever_the_level_of_an_unknown_users_scores(store, monkeypatch):
    matrix = store.service.serving.model.ranker.weights.matrix
    raised = matrix.copy()
    raised[SEGMENTS.index("unknown"), [each.name for each in FEATURES].index("age")] += 20
    monkeypatch.setattr(Weights, "matrix", property(lambda _: raised))
    body = {"events": [{"item_id": "tea1"}], "explain": True, "k": 3}
    entries = store.call("POST", "/v1/recommendations", body)["items"]
    assert [(entry["reason"], named(entry)) for entry in entries] == [("similar", ["tea1"])] * 3
