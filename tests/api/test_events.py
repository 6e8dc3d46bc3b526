import itertools
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.client import path
from tests.logs import DAY, START, event, two_camps
from tests.states import assert_same_state, assert_states_are_replays


def test_an_event_is_recorded_then_a_duplicate_then_replaced(api):
    sent = event("ann", "a", 4.0, START)
    answers = [api.post("/v1/ratings", json=body) for body in (sent, sent, sent | {"rating": 2})]
    assert [(a.status_code, a.json()["status"]) for a in answers] == [
        (201, "recorded"),
        (200, "duplicate"),
        (200, "replaced"),
    ]
    assert [e["rating"] for e in api.read("users", "ann", "ratings")["ratings"]] == [2.0]
    api.rate("bo", "a", 2.0, START)
    assert_same_state(api, "ann", "bo")


def test_an_event_twice_in_a_batch_and_the_batch_again_count_once(api):
    twice = [event("ann", "a", 2.0, START)] * 2
    assert api.tell(twice) == {"recorded": 1, "duplicate": 1, "replaced": 0}
    assert api.tell(twice) == {"recorded": 0, "duplicate": 2, "replaced": 0}
    api.rate("bo", "a", 2.0, START)
    assert_same_state(api, "ann", "bo")
    assert api.read("admin", "stats")["events"] == 2


def test_a_retry_with_an_event_id_keeps_the_time_of_first_arrival(api):
    first, again = (api.rate("ann", "a", 3.0, event_id="e1") for _ in range(2))
    assert again == first | {"status": "duplicate"}
    assert api.rate("ann", "b", 3.0, event_id="e1") == first | {
        "status": "replaced",
        "item_id": "b",
    }
    assert api.rate("bo", "a", 3.0, event_id="e1")["status"] == "recorded"


def test_another_time_or_type_is_a_further_event(api):
    api.tell([event("ann", "a", 3, START), event("ann", "a", 3, START + 1)])
    api.rate("ann", "a", None, START, type="view")
    assert api.read("users", "ann")["event_count"] == 3


def test_any_order_and_batching_gives_the_same_state(api):
    api.tell(two_camps())
    api.retrain()
    draw = random.Random(1)
    for trial in range(6):
        history = [
            {
                "item_id": f"{draw.choice('rbn')}{draw.randrange(6)}",
                "rating": draw.choice([None, 1, 3.5, 5]),
                "timestamp": START + draw.choice([0, 1, 60, DAY, 40 * DAY, 900 * DAY]),
                "weight": draw.choice([None, 0.5, 3]),
                "event_id": str(n),
            }
            for n in range(14)
        ]
        api.tell(each | {"user_id": f"at-once{trial}"} for each in history)
        for name in "ab":
            draw.shuffle(history)
            if name == "b":  # mostly appended, where the other is mostly replayed
                history.sort(key=lambda each: each["timestamp"])
            cuts = sorted({0, len(history), *draw.sample(range(len(history)), 8)})
            for begin, end in itertools.pairwise(cuts):
                api.tell(each | {"user_id": f"{name}{trial}"} for each in history[begin:end])
            assert_same_state(api, f"{name}{trial}", f"at-once{trial}")


def test_eight_clients_rate_for_one_user_during_a_retrain(api):
    api.tell(two_camps())

    def client(number):
        for n in range(12):
            api.rate("ann", f"r{n}", 1 + number % 5, START + 100 * n + number)

    with ThreadPoolExecutor(9) as pool:
        job = pool.submit(api.retrain)
        list(pool.map(client, range(8)))
    assert job.result()["status"] == "succeeded"
    history = api.read("users", "ann", "ratings")["ratings"]
    assert len(history) == 96
    api.tell(event("twin", e["item_id"], e["rating"], e["timestamp"]) for e in history)
    assert_same_state(api, "ann", "twin")
    assert_states_are_replays(api.service)


def test_an_unrated_event_moves_the_list_but_no_rating(api):
    api.tell(two_camps())
    api.retrain()
    at = START + 31 * DAY
    before, listed = api.predict("red0", "b1", at), api.list_for("red0", at=at)
    api.rate("red0", listed[0], None, at, type="view")
    assert api.predict("red0", "b1", at) == before
    assert listed[0] not in api.list_for("red0", at=at)


def test_weight_scales_how_far_a_rating_moves_its_user(api):
    api.tell(two_camps())
    api.retrain()
    for weight in (0.1, 1, 10):
        api.rate(f"w{weight}", "r1", 5, START, weight=weight)
    moved = [api.predict(f"w{weight}", "r1", START)["rating"] for weight in (0.1, 1, 10)]
    assert np.all(np.diff(moved) > 0)


@pytest.mark.parametrize("name", ["a/b", "50%", "%2F", "a b+c", "ü?#", "007", "batch", "🙂" * 256])
def test_every_accepted_id_works_in_a_path(api, name):
    api.rate(name, name, 3, START)
    assert api.read("users", name)["user_id"] == name
    assert api.read("items", name)["item_id"] == name
    assert api.delete(path("users", name, "ratings", name)).status_code == 204


def test_an_integer_id_is_its_decimal_text(api):
    api.tell([event(7, 10**30, 3), event("007", "x", 3)])
    assert [user["user_id"] for user in api.read("users")["users"]] == ["007", "7"]
    assert api.read("users", "7", "ratings")["ratings"][0]["item_id"] == str(10**30)


@pytest.mark.parametrize(
    "time", ["2023-11-14T23:13:20.000001+01:00", "2023-11-14T22:13:20.000001", START + 1e-6]
)
def test_times_are_kept_to_the_microsecond(api, time):
    api.rate("ann", "a", 3, time)
    assert api.read("users", "ann")["timestamp"] == "2023-11-14T22:13:20.000001Z"
