"""`published_at`, `available_until`, `rank_by=newest` and `exclude_category`."""

import pytest

from app.domain.items import Item, default_fields
from app.domain.values import SECOND_US, format_time
from app.model.ratings.filter import NEVER_US
from app.service.state.item_index import ItemIndex
from tests.client import ids, path
from tests.logs import DAY, START, two_camps

NOW_US = (START + 100 * DAY) * SECOND_US


class Clock:
    now_us = NOW_US

    def __call__(self):
        return self.now_us


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def shop(start, sqlite_url, clock):
    return start(sqlite_url, clock=clock)


def stock(api, **items):
    api.call("POST", "/v1/items/batch", {"items": [{"item_id": n, **f} for n, f in items.items()]})


def ranked(api, item_ids, **params):
    return ids(api.call("POST", path("users", "red0", "rank"), {"item_ids": item_ids}, **params))


def lists(api, **params):
    yield api.list_for("red0", repeat=True, **params)
    yield api.list_for("nobody", rank_by="newest", **params)
    yield api.list_for("nobody", rank_by="rating", explore=1, diversity=0.5, **params)
    yield ids(api.read("trending", **params))
    yield ids(api.read("users", "nobody", "questions", **params))
    yield ids(api.read("items", "r0", "similar", **params))
    yield ids(api.call("POST", "/v1/recommendations", {"events": [{"item_id": "r0"}]}, **params))


def test_dates_follow_the_wall_clock_to_the_microsecond_in_every_list(shop, clock):
    shop.tell(two_camps())
    shop.retrain()
    stock(
        shop,
        r1={"published_at": format_time(NOW_US + 10)},
        r2={"available_until": format_time(NOW_US + 20)},
    )
    steps = [(0, {"r2"}), (9, {"r2"}), (10, {"r1", "r2"}), (20, {"r1", "r2"}), (21, {"r1"})]
    for later_us, expected in [*steps, steps[0]]:  # a clock can be set back
        clock.now_us = NOW_US + later_us
        for found in [*lists(shop, k=500, at=START), ranked(shop, ["r1", "r2"])]:
            assert {"r1", "r2"} & set(found) == expected
        assert {len(found) for found in lists(shop, k=3)} == {3}
        assert {n for n in ("r1", "r2") if shop.read("items", n, "audience")["users"]} == expected
    shop.call("PATCH", path("items", "r1"), {"published_at": None})
    assert "r1" in shop.list_for("nobody", k=500)


def test_newest_is_by_publication_or_else_arrival_however_close(shop, clock):
    for name in "bca":
        clock.now_us += 1
        stock(shop, **{name: {}})
    stock(
        shop, old={"published_at": "0001-01-01", "boost": 1000}, soon={"published_at": "9999-01-01"}
    )
    shop.rate("ann", "played", timestamp=START)
    expected = ["a", "c", "b", "played", "old"]
    for k in range(1, 6):
        assert shop.list_for("bob", rank_by="newest", k=k) == expected[:k]
    first = shop.read("trending", rank_by="newest", k=2)
    assert ids(shop.read("trending", rank_by="newest", cursor=first["next_cursor"])) == expected[2:]
    assert ranked(shop, ["old", "b", "unknown", "a"], rank_by="newest") == [
        "unknown",
        "a",
        "b",
        "old",
    ]
    stock(shop, b={"published_at": format_time(START * SECOND_US - 1)})
    assert shop.list_for("ann", rank_by="newest") == ["a", "c", "b", "old"]


def test_items_without_any_time_are_oldest_and_in_order_of_number():
    index = ItemIndex()
    index.put(
        Item(number, str(number), **default_fields(), deleted=False, arrived_us=arrived_us)
        for number, arrived_us in [(0, None), (1, -5), (2, None), (4, None)]
    )
    assert index.born_us[:6].tolist() == [NEVER_US, -5, *[NEVER_US] * 4]
    assert (-index.newness()[:5]).argsort().tolist() == [1, 4, 3, 2, 0]
    assert index.unlisted(0).tolist() == [False, False, False, True, False]


def test_an_excluded_category_outweighs_an_included_one(shop):
    shop.tell(two_camps())
    shop.retrain()
    categories = {"r1": ["hat"], "r2": ["hat", "sale"], "r3": ["hat", "used"], "r4": ["hat"]}
    stock(shop, **{name: {"categories": each} for name, each in categories.items()})
    for found in lists(shop, category="hat", exclude_category=["sale", "used", "unheard of"]):
        assert sorted(found) == ["r1", "r4"]
    for found in lists(shop, k=3, exclude_category="hat"):
        assert len(set(found) - set(categories)) == 3
