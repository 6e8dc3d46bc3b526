"""Retrieval, beside scoring every item. Its limits are lowered, so a small catalogue is large."""

from contextlib import contextmanager

import numpy as np
import pytest

from app.model.items import state
from app.model.ranking import retrieval
from tests.client import Client, ids
from tests.logs import DAY, START, event, shown

ITEMS, USERS, GENRES = 900, 150, 10
USER_IDS = [f"u{n}" for n in range(0, USERS, 11)]
END = START + 30 * DAY


def stock(api, items):
    api.call("POST", "/v1/items/batch", {"items": [{"item_id": n, **f} for n, f in items.items()]})


def entries(api, user_id, **options):
    found = api.read("users", user_id, "recommendations", **options)["items"]
    return {entry["item_id"]: entry["score"] for entry in found}


@contextmanager
def scanning():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(state, "SCANNED_ITEMS", 10**9)
        yield


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    """Each user keeps to a genre. The last tenth of the items has no events."""
    random, url = np.random.default_rng(0), f"sqlite:///{tmp_path_factory.mktemp('shop')}/shop.db"
    events = [
        event(
            f"u{user}", f"i{user % GENRES + GENRES * rank}", 4, START + random.random() * 30 * DAY
        )
        for user in range(USERS)
        for rank in (81 * random.random(15) ** 2).astype(int).tolist()
    ]
    items = {
        f"i{n}": {"title": f"w{n % 97} g{n % GENRES}", "categories": [f"c{n // 30}"]}
        for n in range(ITEMS)
    }
    with pytest.MonkeyPatch.context() as patch, Client.of(url, interest_budget=0) as api:
        stock(api, items)
        api.tell(events)
        patch.setattr(state, "SCANNED_ITEMS", 100)
        patch.setattr(retrieval, "SHORTLIST", 130)
        patch.setattr(retrieval, "CANDIDATES", 20)
        patch.setattr(retrieval, "_STRIDE", 3)
        assert api.retrain()["status"] == "succeeded"
        api.service.follower.catch_up()
        yield api


@pytest.mark.parametrize("options", [{}, {"repeat": True}, {"exclude_category": "c0"}])
def test_candidates_hold_the_exact_top_ten_with_the_same_scores(shop, options):
    found = 0
    for user_id in (*USER_IDS, "stranger"):
        served = entries(shop, user_id, **options)
        with scanning():
            exact = entries(shop, user_id, k=100, **options)
        assert served == pytest.approx({item: exact[item] for item in served}, abs=2e-4)
        found += len(served.keys() & list(exact)[:10])
    assert found >= 0.98 * 10 * (len(USER_IDS) + 1)


@pytest.mark.parametrize("options", [{"category": "c29"}, {"filter": '"c26" in categories'}])
def test_a_filter_for_the_least_popular_items_gives_a_full_list(shop, options):
    served = entries(shop, "u0", **options)
    with scanning():
        assert served == pytest.approx(entries(shop, "u0", **options), abs=2e-4)
    assert len(served) == 10


def test_pages_go_on_past_the_candidates(shop):
    seen, cursor = [], {}
    for _ in range(5):
        page = shop.read("users", "u0", "recommendations", k=100, **cursor)
        seen, cursor = seen + ids(page), {"cursor": page["next_cursor"]}
    assert len(set(seen)) == 500


def test_rotation_lowers_a_candidate(shop):
    before = entries(shop, "u1")
    shop.show(*(shown("u1", list(before)[:1], END + n) for n in range(3)))
    served = entries(shop, "u1", rotate=1)
    with scanning():
        assert served == pytest.approx(entries(shop, "u1", rotate=1), abs=2e-4)
    assert list(served) != list(before)


def test_new_items_show_at_once(shop):
    shop.list_for("stranger")
    stock(shop, {"boosted": {"boost": 1000}, "filed": {"categories": ["new"]}})
    assert "boosted" in shop.list_for("u2")
    assert shop.list_for("u2", category="new") == ["filed"]

    shop.rate("first", "hit", 5, END)
    assert "hit" not in shop.list_for("stranger")
    revision = shop.service.serving.item_state.revision
    shop.tell(event(f"fan{n}", "hit", 5, END) for n in range(40))
    assert "hit" in shop.list_for("stranger")
    assert shop.service.serving.item_state.revision == revision, "no pass over the catalogue"


def test_a_new_item_is_found_by_its_words(shop):
    stock(shop, {name: {"title": "zebra crossing atlas"} for name in ("first", "sequel")})
    shop.rate("reader", "first", 5, END)
    with scanning():
        place = shop.list_for("reader", k=500).index("sequel")
    assert "sequel" in shop.list_for("reader", k=place + 1)
