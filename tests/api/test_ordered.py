"""`ordered`, and what impressions teach."""

import numpy as np
import pytest

from tests import shop
from tests.client import Client, ids, path
from tests.logs import DAY, START, event

NAMES = [f"i{n}" for n in range(12)]


def rank(api, user_id, item_ids, **options):
    return api.call("POST", path("users", user_id, "rank"), {"item_ids": item_ids} | options)


def scores(api, user_id, item_ids, **options):
    return {e["item_id"]: e["score"] for e in rank(api, user_id, item_ids, **options)["items"]}


def shown(user_id, item_ids, timestamp, **more):
    return {"user_id": user_id, "item_ids": list(item_ids), "timestamp": timestamp} | more


def searches(choose, **more):
    """300 people each see a list in a random order, and take the entry that `choose` names."""
    random, lists, events = np.random.default_rng(0), [], []
    for n in range(300):
        order = random.permutation(NAMES).tolist()
        lists.append(shown(f"u{n}", order, START + 600 * n, **more))
        events.append(event(f"u{n}", choose(order, random), None, START + 600 * n + 5))
    return lists, events


def by_position(order, random):
    odds = 1 / np.arange(1, len(order) + 1) ** 2
    return str(random.choice(order, p=odds / odds.sum()))


def by_item(order, random):
    return by_position(NAMES, random)


def test_before_any_impression_the_order_and_the_user_both_count(trained):
    blue = [
        e["item_id"] for e in trained.read("trending", k=500)["items"] if "blue" in e["item_id"]
    ]
    unknown = ["z", "y", "x"]
    assert ids(rank(trained, "nobody", unknown, ordered=True)) == unknown
    assert ids(rank(trained, "nobody", unknown)) == unknown[::-1]
    for rank_by in ("rating", "newest"):
        assert ids(rank(trained, "red0", unknown, ordered=True, rank_by=rank_by)) == unknown
    plain, ordered = (scores(trained, "red0", blue, ordered=each) for each in (False, True))
    for n, item_id in enumerate(blue):
        expected = plain[item_id] / 2 - np.log(n + 1)
        assert ordered[item_id] in (pytest.approx(expected - d, abs=1e-3) for d in (0, 5))
    assert ids(rank(trained, "red0", unknown, ordered=True, filter="false")) == []


def test_a_boost_counts_in_full_and_a_dislike_sinks(local):
    local.tell([event("ann", "a", 1, START), event("ann", "b", 5, START)])
    assert ids(rank(local, "ann", ["a", "x", "b"], ordered=True))[-1] == "a"
    before = scores(local, "bo", ["a", "b"], ordered=True)
    shop.stock(local, [{"item_id": "b", "boost": 4}])
    after = scores(local, "bo", ["a", "b"], ordered=True)
    assert after["b"] - before["b"] == pytest.approx(np.log(4), abs=1e-3)


@pytest.mark.parametrize(("choose", "best"), [(by_position, "i11"), (by_item, "i0")])
def test_impressions_teach_how_far_the_order_counts(local, choose, best):
    lists, events = searches(choose)
    local.tell(events)
    shop.train(local)
    local.show(*lists)  # with no new event, so that the next run could be only a top-up
    shop.train(local)
    assert ids(rank(local, "nobody", NAMES[::-1], ordered=True))[0] == best
    first, *_, tenth = scores(local, "nobody", list("abcdefghij"), ordered=True).values()
    assert first - tenth == pytest.approx(np.log(100) * (choose is by_position), abs=0.8)


def test_our_own_lists_say_nothing_of_the_callers_order(local):
    lists, events = searches(by_item, list_id="ours")
    local.show(*lists)
    local.tell(events)
    shop.train(local)
    found = scores(local, "nobody", ["a", "b"], ordered=True)
    assert found["a"] - found["b"] == pytest.approx(np.log(2), abs=1e-3)


def test_what_a_user_passed_over_sinks_in_their_next_ordered_list(api):
    """Everyone takes one item from a list, and then the next one down."""
    random, lists, events = np.random.default_rng(0), [], []
    for n in range(100):
        user_id, order, at = f"u{n}", random.permutation(NAMES).tolist(), random.integers(6)
        for step in range(2):
            time = START + 600 * n + 60 * step
            lists.append(shown(user_id, order, time))
            events.append(event(user_id, order[at + step], None, time + 5))
    api.show(*lists)
    api.tell(events)
    shop.train(api)
    order, now = ["unknown", *NAMES], START + DAY
    api.show(shown("ann", order, now))
    api.rate("ann", "i3", None, now + 5)
    assert ids(rank(api, "ann", order, ordered=True, at=now + 60))[0] == "i4"
    assert ids(rank(api, "bo", order, ordered=True, at=now + 60))[0] != "i4"
    mine = [scores(api, "ann", [each, "other"], ordered=True) for each in ("unknown", "unseen")]
    assert mine[0]["unknown"] < mine[1]["unseen"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    with Client.of(f"sqlite:///{tmp_path_factory.mktemp('shop') / 'shop.db'}") as api:
        shop.stock(api, shop.products())
        api.tell(shop.sittings())
        api.tell(event("vandal", "pan9", None, shop.NOW - 60 * n) for n in range(200))
        yield api


def lists_for_others(api):
    assert api.retrain(fresh=True)["status"] == "succeeded"
    api.call("GET", "/health/ready")
    teas = [f"tea{n}" for n in range(10)]
    return [scores(api, u, teas, ordered=each) for u in ("u0", "nobody") for each in (False, True)]


def test_one_user_cannot_sink_an_item_for_others_but_many_can(store):
    before = lists_for_others(store)
    store.show(*(shown("vandal", ["tea0", "pan9"], shop.NOW - 60 * n - 1) for n in range(200)))
    store.show(*(shown(f"idle{n}", ["tea0"], shop.NOW) for n in range(200)))
    assert lists_for_others(store) == before

    taken = [each for each in shop.sittings() if each["type"] == "purchase"]
    store.show(
        *(
            shown(each["user_id"], ["tea0", each["item_id"]][:: (-1) ** n], each["timestamp"])
            for n, each in enumerate(taken)
            if each["item_id"] != "tea0"
        )
    )
    after = lists_for_others(store)[0]
    assert after["tea0"] - after["tea1"] < before[0]["tea0"] - before[0]["tea1"] - 1
