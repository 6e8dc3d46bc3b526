"""Items whose ratings change, users who change, and what one user cannot do."""

import numpy as np
import pytest

from tests.logs import DAY, START, event, two_camps

NOW = START + 100 * DAY


def reviews(collapsing):
    """250 users rate `star` near 4.5, and 8 of 20 other items, of which some fall by 2.5."""
    rng, events = np.random.default_rng(0), []
    for user in range(250):
        for item in [-1, *rng.choice(20, 8, replace=False).tolist()]:
            day = rng.uniform(0, 100)
            is_poor = item == 10 or (item < collapsing and day > 30 + 8 * item)
            usual = 4.5 if item < 0 else 4 - 2.5 * is_poor
            rating = float(np.clip(round(2 * rng.normal(usual, 0.5)) / 2, 1, 5))
            name = "star" if item < 0 else f"i{item}"
            events.append(event(f"u{user}", name, rating, START + int(day * DAY)))
    return events


def star(api):
    return api.predict("nobody", "star")["rating"]


@pytest.mark.parametrize("collapsing", [0, 5])
def test_a_collapse_is_followed_and_a_retrain_agrees(local, collapsing):
    local.tell(reviews(collapsing))
    local.retrain()
    assert star(local) == pytest.approx(4.5, abs=0.15)
    local.tell(event(f"new{n}", "star", 1, NOW + n * DAY // 3) for n in range(15))
    live = star(local)
    assert live < 1.6
    for fresh in False, True:
        assert local.retrain(fresh)["status"] == "succeeded"
        assert star(local) == pytest.approx(live, abs=0.4)


@pytest.mark.parametrize("is_trained", [False, True])
def test_one_user_moves_an_item_little_however_often_they_rate_it(api, is_trained):
    api.tell(reviews(collapsing=5))
    if is_trained:
        api.retrain()
    before = star(api) - api.predict("nobody", "i19")["rating"]

    def moved():
        return abs(star(api) - api.predict("nobody", "i19")["rating"] - before)

    for n in range(10):  # between views, of ever new types, and back-dated
        api.rate("troll", "star", None, NOW + 2 * n)
        api.rate("troll", "star", 1, NOW + 2 * n + 1, type=f"type{n}", weight=1000)
        api.rate("troll", "star", 1, NOW - n - 1)
    api.tell(event("troll", "star", 1, NOW + 60 + 600 * n) for n in range(200))
    assert moved() < 0.1
    api.retrain()
    assert moved() < 0.15


def test_a_rating_after_a_view_counts_and_is_taken_back_with_its_user(trained):
    def rating():
        return trained.predict("nobody", "new")["rating"]

    trained.rate("ann", "new", None, NOW)
    before = rating()
    trained.rate("ann", "new", 5, NOW + 1)
    once = rating()
    trained.rate("ann", "new", 5, NOW + 2)
    assert rating() == once > before
    trained.call("DELETE", "/v1/users/ann")
    assert rating() == pytest.approx(before)


@pytest.mark.parametrize("retrains", [False, True])
def test_after_a_long_absence_new_ratings_count_at_least_as_much_as_old_ones(local, retrains):
    # Everyone else stayed for a week.
    local.tell(e | {"timestamp": START + e["timestamp"] % (7 * DAY)} for e in two_camps(users=200))
    local.retrain()
    for user, old, new in ("was_red", 5, 1), ("now_red", 1, 5):
        for rating, time in (old, START), (new, START + 730 * DAY):
            local.tell(event(user, f"r{n}", rating, time + n) for n in range(4))
    if retrains:
        assert local.retrain(fresh=True)["status"] == "succeeded"
    for user, colour in ("was_red", "b"), ("now_red", "r"):
        assert {item[0] for item in local.list_for(user, k=5, rank_by="rating")} == {colour}
        assert {item[0] for item in local.list_for(user, k=5)} == {colour}
