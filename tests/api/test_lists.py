import pytest

from tests.client import ids, path
from tests.logs import DAY, START, event, two_camps

LATER = START + 31 * DAY


def stock(api, names, **fields):
    api.call("POST", "/v1/items/batch", {"items": [{"item_id": n, **fields} for n in names]})


def every_kind_of_list(api, **params):
    yield api.list_for("red0", repeat=True, **params)
    yield api.list_for("nobody", **params)
    yield api.list_for("red0", repeat=True, rank_by="rating", **params)
    yield api.list_for("red0", repeat=True, explore=1, seed=1, diversity=0.5, **params)
    yield ids(api.read("trending", **params))
    yield ids(api.read("users", "nobody", "questions", **params))
    yield ids(api.read("items", "b0", "similar", **params))
    yield ids(api.call("POST", "/v1/recommendations", {"events": [{"item_id": "b0"}]}, **params))


def test_an_empty_database_answers(api):
    answer = api.read("users", "ann", "recommendations", explore=1, diversity=1, category="x")
    assert (answer["items"], answer["cold_start"], answer["model_version"]) == ([], True, 0)
    assert ids(api.read("users", "ann", "questions")) == []
    flags = {"rating": None, "sd": None, "unknown_user": True, "unknown_item": True}
    assert api.predict("ann", "a") == {"user_id": "ann", "item_id": "a", **flags}


def test_before_any_training_lists_follow_trends_and_ratings_follow_averages(api):
    api.tell(event(f"u{n}", "good", 5, START) for n in range(6))
    api.tell(event(f"u{n}", "bad", 1, START) for n in range(3))
    api.tell([event("kind", "x", 5, START), event("harsh", "x", 1, START)])
    assert api.list_for("new")[0] == api.list_for("new", rank_by="rating")[0] == "good"
    good, bad = (api.predict("new", item) for item in ("good", "bad"))
    assert 1 <= bad["rating"] < 3 < 4 < good["rating"] <= 5
    assert good["sd"] > 0
    assert api.predict("kind", "bad")["rating"] > api.predict("harsh", "bad")["rating"]


def test_one_absurd_rating_bends_nothing_before_or_after_training(api):
    api.tell([*two_camps(), event("vandal", "r1", 1e6, START + DAY)])
    assert 2 < api.predict("new", "b1")["rating"] < 4
    api.retrain()
    api.rate("vandal", "b1", 1e6, LATER, weight=1e6)
    assert api.predict("red0", "b1")["rating"] < 2.5 < 3.5 < api.predict("red0", "r1")["rating"]


def test_a_rated_item_is_not_offered_again_unless_repeats_are_allowed(api):
    api.tell([*two_camps(), event("ann", "r3", 5, LATER)])
    for _ in range(2):
        assert "r3" not in api.list_for("ann", k=500)
        assert "r3" in api.list_for("ann", k=500, repeat=True)
        api.retrain()


def test_a_short_catalogue_gives_a_short_list_and_then_an_empty_one(api):
    stock(api, "abc")
    api.tell([event("ann", "a", 3), event("ann", "b", 4)])
    assert api.list_for("ann") == ["c"]
    api.rate("ann", "c", 5)
    assert api.list_for("ann") == []


def test_pages_of_equal_scores_repeat_nothing_and_skip_nothing(api):
    names = [f"i{n:02}" for n in range(25)]
    stock(api, reversed(names))
    page = api.read("users", "ann", "recommendations")
    seen = ids(page)
    assert seen == names[:10]
    api.rate("ann", "i03", 5)
    api.rate("bo", "i24", 5)
    api.retrain()
    while page["next_cursor"]:
        page = api.read("users", "ann", "recommendations", cursor=page["next_cursor"])
        seen += ids(page)
    assert sorted(seen) == names


def test_paging_ends_at_500_items_with_a_compact_cursor(local):
    stock(local, range(3000))
    seen, cursor = [], ""
    while cursor is not None:
        assert len(cursor) < 1000
        page = local.read("trending", k=150, cursor=cursor, explore=1)
        seen, cursor = seen + ids(page), page["next_cursor"]
    assert len(seen) == len(set(seen)) == 500


@pytest.mark.parametrize("how", ["unavailable", "deleted"])
def test_a_withdrawn_item_is_in_no_list_before_or_after_a_retrain(trained, how):
    best = next(item for item in trained.list_for("red0", repeat=True) if item != "b0")
    if how == "deleted":
        trained.call("DELETE", path("items", best))
    else:
        trained.call("PATCH", path("items", best), {"available": False})
    trained.rate("blue0", best, 5, LATER)
    for _ in range(2):
        for listed in every_kind_of_list(trained, k=28):
            assert len(listed) == 28
            assert best not in listed
        ranked = trained.call("POST", path("users", "red0", "rank"), {"item_ids": [best, "b0"]})
        assert ids(ranked) == ["b0"]
        trained.retrain()


def test_filters_apply_to_every_list(trained):
    stock(trained, ["r1", "r2", "b1"], categories=["rare"])
    for listed in every_kind_of_list(trained, category=["rare", "none"], exclude=["r2", "what"]):
        assert sorted(listed) == ["b1", "r1"]


def test_lists_follow_an_item_from_category_to_category(api):
    def homes():
        return [c for c in ("red", "blue", "green") if ids(api.read("trending", category=c))]

    stock(api, ["a"], categories=["red", "blue"])
    assert homes() == ["red", "blue"]
    stock(api, ["a"], categories=["blue", "green"])
    assert homes() == ["blue", "green"]


def test_a_rare_category_is_found_among_ten_thousand_items(local):
    local.tell(event(n % 50, n, None, START + n) for n in range(9997))
    stock(local, "xyz", categories=["rare"])
    assert local.list_for("0", category="rare") == ["x", "y", "z"]


def test_list_rank_and_prediction_agree(api):
    api.tell(two_camps())
    for at in (START, LATER, LATER + 400 * DAY):
        entry = api.read("users", "red0", "recommendations", at=at)["items"][0]
        body = {"item_ids": ["never seen", entry["item_id"]], "at": at}
        ranked = api.call("POST", path("users", "red0", "rank"), body)["items"]
        assert [e["item_id"] for e in ranked] == [entry["item_id"], "never seen"]
        for other in (ranked[0], api.predict("red0", entry["item_id"], at)):
            assert (other["rating"], other["sd"]) == pytest.approx((entry["rating"], entry["sd"]))
        api.retrain()


def test_rank_by_rating_is_in_order_of_rating(trained):
    entries = trained.read("users", "red0", "recommendations", rank_by="rating", k=30)["items"]
    ratings = [entry["rating"] for entry in entries]
    assert ratings == sorted(ratings, reverse=True)


def test_newcomers_with_opposite_ratings_get_opposite_lists_at_once(trained):
    for user, (on_red, on_blue) in {"ann": (5, 1), "bo": (1, 5)}.items():
        for item in ("r0", "b0", "r1"):
            trained.rate(user, item, on_red if item[0] == "r" else on_blue, LATER)
    for rank_by in ("relevance", "rating"):
        assert {item[0] for item in trained.list_for("ann", k=3, rank_by=rank_by)} == {"r"}
        assert {item[0] for item in trained.list_for("bo", k=3, rank_by=rank_by)} == {"b"}


def test_a_burst_of_good_ratings_brings_a_new_item_in_before_any_retrain(trained):
    trained.tell(event(f"fan{n}", "new", 5, LATER + n) for n in range(40))
    assert "new" in trained.list_for("red0")
    assert trained.list_for("nobody")[0] == "new"
    assert trained.predict("nobody", "new")["rating"] > 3.8


def test_a_user_who_returns_after_ten_years_is_still_known(trained):
    at = LATER + 3650 * DAY
    assert trained.list_for("red0", at=at, rank_by="rating")[0][0] == "r"
    assert trained.list_for("blue0", at=at)[0][0] == "b"


def test_at_defaults_to_the_newest_event_and_is_echoed(api):
    api.rate("ann", "a", 3, "2001-02-03T04:05:06Z")
    assert api.read("trending")["at"] == "2001-02-03T04:05:06Z"
    assert api.read("trending", at=1e12)["at"] == "2001-09-09T01:46:40Z"


def test_seen_type_says_which_events_make_an_item_old(api):
    api.tell([event("ann", "a", type="view"), event("ann", "b", type="buy"), event("ann", "c")])
    assert api.list_for("ann") == []
    assert sorted(api.list_for("ann", seen_type="buy")) == ["a", "c"]
    assert api.list_for("ann", seen_type=["buy", "view"]) == ["c"]


def test_a_log_without_ratings_gives_personal_lists_and_no_ratings(api):
    api.tell(e | {"rating": None} for e in two_camps() if e["rating"] > 3)
    assert "only the lists" in api.retrain()["reason"]
    api.tell(event("ann", item, None, LATER) for item in ("r0", "r1", "r2"))
    entries = api.read("users", "ann", "recommendations", k=3)["items"]
    assert {(e["item_id"][0], e["rating"], e["sd"]) for e in entries} == {("r", None, None)}


def test_a_basket_gets_the_list_of_a_user_with_those_events(trained):
    basket = [{"item_id": f"r{n}", "rating": 5, "timestamp": LATER} for n in range(3)]
    trained.tell(each | {"user_id": "ann"} for each in basket)
    before = trained.read("admin", "stats")
    answer = trained.call("POST", "/v1/recommendations", {"events": [*basket, {"item_id": "?"}]})
    assert answer["items"] == trained.read("users", "ann", "recommendations")["items"]
    assert trained.read("admin", "stats") == before


def test_boost_multiplies_odds_until_its_time_and_leaves_the_rating(start, database_url):
    now = [LATER * 10**6]
    api = start(database_url, clock=lambda: now[0])
    api.tell(two_camps())

    def entry(**params):
        return next(
            e for e in api.read("trending", k=30, **params)["items"] if e["item_id"] == "b1"
        )

    plain, by_rating = entry(), entry(rank_by="rating")
    api.call("PATCH", path("items", "b1"), {"boost": 7.389056, "boost_until": LATER + 60})
    assert entry() == plain | {
        "boosted": True,
        "score": pytest.approx(plain["score"] + 2, abs=1e-3),
    }
    assert entry(rank_by="rating") == by_rating
    now[0] += 61 * 10**6
    assert entry() == plain


def test_exploring_is_repeatable_by_its_seed(trained):
    draws = [trained.list_for("red0", explore=1, seed=seed) for seed in (1, 1, 2, 3)]
    assert draws[0] == draws[1] != draws[2] != draws[3]


def test_diversity_mixes_in_what_is_unlike_the_best(trained):
    for colour in "rb":
        stock(trained, [f"{colour}{n}" for n in range(15)], categories=[colour])
    plain, varied = (trained.list_for("red0", k=3, diversity=d) for d in (0, 0.9))
    assert [{item[0] for item in listed} for listed in (plain, varied)] == [{"r"}, {"r", "b"}]
    assert varied[0] == plain[0]


def test_an_item_without_events_starts_from_its_categories(trained):
    stock(trained, ["new red"], categories=["r"])
    for colour in "rb":
        stock(trained, [f"{colour}{n}" for n in range(15)], categories=[colour])
    stock(trained, ["new blue"], categories=["b"])
    for _ in range(2):
        for user, order in {
            "red0": ["new red", "new blue"],
            "blue0": ["new blue", "new red"],
        }.items():
            assert [i for i in trained.list_for(user, k=40) if i.startswith("new")] == order
            liked, disliked = (trained.predict(user, item)["rating"] for item in order)
            assert liked > disliked + 1
        trained.retrain()


def test_similar_items_and_audiences_keep_to_the_camp(trained):
    alike = ids(trained.read("items", "r1", "similar", k=3))
    assert {item[0] for item in alike} == {"r"}
    assert "r1" not in ids(trained.read("items", "r1", "similar", k=500))
    for rank_by in ("relevance", "rating"):
        audience = trained.read("items", "r1", "audience", k=4, rank_by=rank_by)["users"]
        assert [member["user_id"][:3] for member in audience] == ["red"] * 4
        assert all("r1" in trained.list_for(member["user_id"], k=30) for member in audience)
    assert trained.get(path("items", "nothing", "similar")).status_code == 404


def test_questions_pass_over_a_popular_item_that_divides_nobody(api):
    camps = two_camps()
    everyone = {e["user_id"] for e in camps}
    api.tell([*camps, *(event(user, "bland", 3, START + DAY) for user in everyone)])
    api.retrain()
    asked = ids(api.read("users", "new", "questions", k=3))
    assert asked[0] != "bland"
    api.rate("new", asked[0], 5)
    assert asked[0] not in ids(api.read("users", "new", "questions", k=30))


def test_metadata_comes_on_request(api):
    stock(api, ["a"], title="A", categories=["x"], metadata={"price": 3})
    assert "metadata" not in api.read("trending")["items"][0]
    (entry,) = api.read("trending", metadata=True)["items"]
    assert (entry["title"], entry["categories"], entry["metadata"]) == ("A", ["x"], {"price": 3})


def test_another_process_sees_a_user_at_once_and_the_rest_when_it_has_caught_up(
    trained, start, database_url
):
    other = start(database_url)
    trained.tell(event(f"fan{n}", "new", 5, LATER) for n in range(9))
    assert other.read("users", "fan0") == trained.read("users", "fan0")
    other.call("PUT", path("items", "r1"), {"title": "One", "boost": 1e6})
    for api in (trained, other):
        api.call("GET", "/health/ready")
    restarted = start(database_url)
    assert other.list_for("red0") == trained.list_for("red0") == restarted.list_for("red0")
    assert trained.read("trending")["items"][0]["title"] == "One"
