import numpy as np
import pytest

from app.model.event_types import MAX_TYPES
from tests.client import path
from tests.logs import START, event
from tests.shop import CATEGORIES, shoppers, sittings, train


def by_name(api):
    return {row.pop("type"): row for row in api.read("admin", "event-types")["event_types"]}


def set_value(api, name, value):
    return api.put(path("admin", "event-types", name), json={"value": value})


def test_a_value_is_kept_and_holds_from_the_next_retrain(api):
    api.tell(events := sittings())
    views = sum(each["type"] == "view" for each in events)
    assert by_name(api)["view"] == {"count": views, "value": 1, "learned": None}
    train(api)
    assert set_value(api, "view", 0).json()["value"] == 0
    assert set_value(api, "not/yet seen", -2).json()["count"] == 0
    assert by_name(api)["view"]["learned"]["value"] == 1
    train(api)
    found = by_name(api)
    assert list(found) == ["view", "cart", "purchase", "not/yet seen"]
    assert found["view"]["learned"]["value"] == 0
    assert found["cart"]["learned"]["conversion"] > 2 * found["purchase"]["learned"]["conversion"]
    set_value(api, "not/yet seen", 1)
    assert "not/yet seen" not in by_name(api)


@pytest.mark.parametrize("value", [None, "2", True, 1e7])
def test_a_value_is_a_number_within_bounds(local, value):
    assert "value" in set_value(local, "view", value).json()["detail"]


def test_a_type_that_says_nothing_is_found_out(local):
    random = np.random.default_rng(0)
    events = sittings()
    noise = [
        event(each["user_id"], f"{random.choice(CATEGORIES)}{n % 10}", None, each["timestamp"] - 1)
        | {"type": "banner"}
        for n, each in enumerate(events[::2])
    ]
    local.tell(events + noise)
    train(local)
    learned = {name: row["learned"]["evidence"] for name, row in by_name(local).items()}
    assert learned["banner"] < 0.5 < 1 < learned["view"]


@pytest.mark.parametrize("is_telling", [False, True])
def test_how_much_a_weight_says_is_learned(local, is_telling):
    random, events = np.random.default_rng(0), []
    for n, user in enumerate(shoppers()):
        for time in range(30):
            is_own = random.random() < 0.5
            item = (
                f"{CATEGORIES[n % 5] if is_own else random.choice(CATEGORIES)}{random.integers(20)}"
            )
            weight = random.lognormal(1.5 * is_own * is_telling, 0.5 if is_telling else 2)
            events.append(event(user, item, None, START + 1000 * time + n, weight=weight))
    local.tell(events)
    train(local)
    power = local.service.serving.model.ranker.scales.weight_power
    assert power > 0.5 if is_telling else power < 0.2


def test_types_are_bounded_whatever_callers_send(local):
    local.tell(event("ann", f"i{n % 7}", None, START + n, type=f"t{n}") for n in range(500))
    local.tell(event(f"u{n}", "i1", None, START + n, type="buy") for n in range(5))
    train(local)
    serving = local.service.serving
    assert len(serving.model.ranker.scales.types.codes) == MAX_TYPES + 1
    assert len(serving.model.trends.by_type) == MAX_TYPES
    assert local.read("trending", type="buy")["items"][0]["item_id"] == "i1"
    statuses = [set_value(local, f"t{n}", 2).status_code for n in range(MAX_TYPES + 1)]
    assert statuses == [200] * MAX_TYPES + [422]
