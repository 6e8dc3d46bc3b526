"""What a shop's owner expects of the lists: with no model, between retrains, and after them."""

import numpy as np
import pytest

from tests import shop
from tests.client import ids, path
from tests.logs import DAY, START, event
from tests.shop import NOW, product, products, shoppers, sittings, stock, train

MOMENTS = ["no model", "between retrains", "after a retrain"]


@pytest.fixture(params=MOMENTS)
def story(request, local):
    """`story(before, news)`: the model, if any, is trained before the news or after it."""

    def tell(before, news, items=None, new_items=()):
        stock(local, products() if items is None else items)
        local.tell(before)
        if request.param == "between retrains":
            train(local)
        if new_items:
            stock(local, new_items)
        for start in range(0, len(news), 20):
            local.tell(news[start : start + 20])
        if request.param == "after a retrain":
            train(local)
        return local

    return tell


def place(api, user_id, item_id, **options):
    return api.list_for(user_id, k=100, **options).index(item_id) + 1


def of_category(item_ids, category):
    return sum(item_id.startswith(category) for item_id in item_ids)


def test_one_visitor_cannot_make_a_trend_or_two_items_neighbours(story):
    views = [event("bot", ("pan9", "tea0")[n % 2], None, NOW + n, type="view") for n in range(120)]
    api = story(sittings(), views)
    assert "pan9" not in ids(api.read("trending"))
    assert "pan9" not in ids(api.read("trending", type="view"))
    assert sum("pan9" in api.list_for(user, k=3) for user in shoppers("tea")) <= 2
    for route in ("similar", "together"):
        assert "pan9" not in ids(api.read("items", "tea0", route))


@pytest.mark.parametrize("by", ["category", "title"])
def test_a_new_product_is_near_the_top_for_its_fans_and_not_for_others(story, by):
    new = product("new", "tea", None if by == "category" else "en", categories=by == "category")
    api = story(sittings(), [], new_items=[new])
    assert np.mean([place(api, user, "new") <= 10 for user in shoppers("tea")]) > 0.8
    assert np.mean([place(api, user, "new") <= 10 for user in shoppers("pan")]) < 0.2
    assert of_category(ids(api.read("items", "new", "similar", k=5)), "tea") == 5


def test_an_edited_product_moves_at_once(local):
    stock(local, products())
    local.tell(sittings())
    train(local)
    for category, other in (("tea", "pan"), ("pan", "tea")):
        stock(local, [product("new", category)])
        assert place(local, shoppers(category)[0], "new") < place(local, shoppers(other)[0], "new")


@pytest.mark.parametrize(
    ("language", "helps"), [("ru", True), ("ja", True), (None, False), ("same", False)]
)
def test_titles_in_any_script_help_and_useless_ones_do_no_harm(local, language, helps):
    stock(local, products(language, categories=False))
    local.tell(sittings())
    train(local)
    stock(local, [product("new", "lamp", language, categories=False)])
    fans = shoppers("lamp")
    assert np.mean([of_category(local.list_for(user, k=3), "lamp") for user in fans]) > 2 - helps
    assert (np.median([place(local, user, "new") for user in fans]) <= 10) == helps


def test_a_list_of_numbers_in_the_metadata_is_the_sites_own_embedding(local):
    random = np.random.default_rng(0)
    centres = dict(zip(shop.CATEGORIES, random.standard_normal((5, 64)), strict=True))
    vectors = {
        f"{name}{n}": centre + 0.5 * random.standard_normal(64)
        for name, centre in centres.items()
        for n in range(10)
    }
    stock(local, [{"item_id": k, "metadata": {"v": v.tolist()}} for k, v in vectors.items()])
    assert of_category(ids(local.read("items", "sock3", "similar", k=9)), "sock") == 9


def test_a_catalogue_alone_is_enough_to_follow_three_views(local):
    stock(local, products())
    local.tell(event("ann", f"sock{n}", None, NOW + n, type="view") for n in range(3))
    assert of_category(local.list_for("ann", k=7), "sock") == 7


def test_one_view_of_a_product_without_events_leads_to_its_category(story):
    news = [event("ann", "new", None, NOW, type="view")]
    api = story(sittings(), news, new_items=[product("new", "book", None)])
    assert of_category(api.list_for("ann", k=5), "book") == 5


def test_a_one_star_review_sinks_the_item_in_buy_again(story):
    bought = [event("ann", f"tea{n}", None, NOW - 7 * DAY + n, type="purchase") for n in range(3)]
    api = story(sittings(reviews=True) + bought, [event("ann", "tea1", 1, NOW, type="review")])
    assert place(api, "ann", "tea1", repeat=True) == len(products())
    assert of_category(api.list_for("ann", k=3, repeat=True), "tea") > 0


def test_a_sites_only_ratings_can_be_dislikes(story):
    api = story(sittings(), [event("ann", f"tea{n}", -1, NOW + n) for n in range(3)])
    assert of_category(api.list_for("ann"), "tea") == 0


def test_a_return_counts_against_the_item_and_its_like(local):
    stock(local, products())
    local.call("PUT", path("admin", "event-types", "return"), {"value": -1})
    local.tell(sittings())
    train(local)
    for user in ("keeps", "returns"):
        local.tell(event(user, f"tea{n}", None, NOW + n, type="purchase") for n in range(3))
    local.tell(event("returns", f"tea{n}", None, NOW + DAY, type="return") for n in range(3))
    local.rate("returns", "tea0", None, NOW + DAY + 1, type="view")
    assert of_category(local.list_for("keeps", repeat=True), "tea") >= 8
    assert of_category(local.list_for("returns", repeat=True), "tea") == 0


def test_valuing_purchases_halves_the_share_of_products_that_never_sell(local):
    lures = {f"{category}{n}" for category in shop.CATEGORIES for n in (2, 5)}
    stock(local, products())
    local.tell(sittings(lures=lures))

    def share():
        train(local)
        lists = [local.list_for(user, k=5, repeat=True) for user in shoppers()[:60]]
        return np.mean([item in lures for each in lists for item in each])

    before = share()
    local.call("PUT", path("admin", "event-types", "purchase"), {"value": 20})
    assert before > 0.25
    assert share() < before / 2


def test_similar_stories_are_live_ones_first(story):
    random, reads, stories = np.random.default_rng(0), [], []
    for day, n in np.ndindex(30, 10):
        topic = shop.CATEGORIES[n % 5]
        stories.append(product(name := f"{day}-{topic}-{n}", topic))
        for user in random.choice(shoppers(topic), 12, replace=False).tolist():
            reads.append(event(user, name, None, START + day * DAY + int(random.integers(DAY))))
    reads.sort(key=lambda read: read["timestamp"])
    api = story(reads[:-120], reads[-120:], items=stories)
    for topic, n in zip(shop.CATEGORIES, range(5), strict=True):
        found = [i.split("-") for i in ids(api.read("items", f"29-{topic}-{n}", "similar", k=3))]
        assert all(int(day) >= 27 for day, _, _ in found)
        assert found[0][1] == topic


def test_similar_and_together_with_nothing_to_go_on_are_empty(story):
    news = [event("ann", "alone", None, NOW)]
    api = story(sittings(), news, new_items=[{"item_id": "blank"}])
    for item_id, route in np.broadcast(["alone", "blank"], [["similar"], ["together"]]):
        assert api.read("items", item_id, route)["items"] == []


def test_best_sellers_and_bought_together_count_only_their_types(story):
    news = [
        event(user, item, None, NOW + 100 * n + k, type=kind)
        for n, user in enumerate(shoppers()[:60])
        for k, (item, kind) in enumerate(
            [("pan8", "view"), ("sock9", "purchase"), ("book9", "view"), ("book9", "purchase")]
        )
    ]
    api = story(sittings(), news)
    assert set(ids(api.read("trending", type="purchase", k=2))) == {"sock9", "book9"}
    assert set(ids(api.read("trending", type="view", k=2))) == {"pan8", "book9"}
    assert len(ids(api.read("trending", type=["view", "purchase"], k=3))) == 3
    assert api.read("trending", type="unheard of")["items"] == []
    assert set(ids(api.read("items", "book9", "together", k=2))) == {"sock9", "pan8"}
    bought = ids(api.read("items", "book9", "together", type="purchase", k=3))
    assert bought[0] == "sock9"
    assert "pan8" not in bought


def test_a_new_item_has_neighbours_after_its_first_users_until_they_are_erased(local):
    local.tell(sittings())
    train(local)
    for n, user in enumerate(("a", "b", "c")):
        local.rate(user, "sock7", None, NOW + 100 * n)
        local.rate(user, "new", None, NOW + 100 * n + 1)
    local.rate("ann", "new", None, NOW + 500)
    assert ids(local.read("items", "new", "similar")) == ["sock7"]
    assert "sock7" in local.list_for("ann", k=3)
    for user in "abc":
        local.call("DELETE", path("users", user))
    assert local.read("items", "new", "similar")["items"] == []
