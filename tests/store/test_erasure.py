import random
import re

from app.service.core import Service
from app.service.events.erase import erase
from app.training import validation
from tests.client import Client, path, settings_for
from tests.logs import DAY, START, event, two_camps
from tests.states import assert_same_state, assert_states_are_replays

HISTORY = {
    "view": event("ann", "r1", None, START, type="view"),
    "second view": event("ann", "r1", None, START + DAY, type="view", event_id=7),
    "review": event("ann", "r1", 5, START + 2 * DAY, event_id="a/b"),
    "other item": event("ann", "b1", None, START + 3 * DAY, type="view", event_id="other"),
}
WITH_R1 = path("users", "ann", "ratings", "r1")


def test_a_type_or_an_event_id_erases_only_the_events_that_match(api):
    api.tell(two_camps(10))
    api.retrain()
    choices = [
        ({"type": "view"}, {"view", "second view"}),
        ({"event_id": "a/b"}, {"review"}),
        ({"type": "view", "event_id": 7}, {"second view"}),
    ]
    for number, (choice, erased) in enumerate(choices):
        twin = f"twin{number}"
        api.tell(HISTORY.values())
        api.tell(each | {"user_id": twin} for name, each in HISTORY.items() if name not in erased)
        api.call("DELETE", WITH_R1, **choice)
        assert_same_state(api, "ann", twin)
    assert_states_are_replays(api.service)


def test_a_choice_that_is_misspelt_or_matches_nothing_erases_nothing(api):
    api.tell(HISTORY.values())
    for query, status, field in [
        ("type=purchase", 404, "type"),
        ("event_id=other", 404, "event_id"),
        ("type=view&event_id=a/b", 404, "event_id"),
        ("type=", 422, "type"),
        ("event_id=", 422, "event_id"),
        ("eventid=7", 422, "eventid"),
    ]:
        answer = api.delete(f"{WITH_R1}?{query}")
        assert (answer.status_code, field in answer.text) == (status, True), query
    assert api.read("users", "ann")["event_count"] == len(HISTORY)


def test_erasing_the_last_event_forgets_the_user(api):
    api.tell([HISTORY["view"]])
    api.call("DELETE", WITH_R1, type="view")
    assert api.get("/v1/users/ann").status_code == 404


def test_after_a_fresh_run_no_erased_id_is_in_sqlites_files(sqlite_url, tmp_path):
    """With this many, SQLite moves rows between pages, and leaves copies that no delete reaches."""
    draw = random.Random(0)
    names = [f"{draw.getrandbits(32):08x}-{('kept', 'erased')[n % 2]}" for n in range(3000)]
    log = [event(name, f"i{draw.randrange(30)}", None, START + n) for n, name in enumerate(names)]

    def ids_in_files():
        data = b"".join(file.read_bytes() for file in tmp_path.glob("*.db*"))
        return set(re.findall(rb"\w{8}-erased", data))

    with Client.of(sqlite_url) as api:
        for first in range(0, len(log), 100):
            api.tell(log[first : first + 100])
    assert len(ids_in_files()) == 1500
    with Service(settings_for(sqlite_url), durable=False) as service:
        for name in names[1::2]:
            erase(service, name)
    with Client.of(sqlite_url) as api:
        assert api.retrain(fresh=True)["status"] == "succeeded"
    assert ids_in_files() == set()


def test_a_fresh_run_that_validates_worse_still_drops_the_older_models(api, monkeypatch):
    api.tell(two_camps())
    api.retrain()
    monkeypatch.setattr(validation, "objection", lambda *_: "it is clearly worse")
    job = api.retrain(fresh=True)
    assert (job["status"], "clearly worse" in job["reason"]) == ("succeeded", True)
    assert [model["version"] for model in api.read("admin", "models")["models"]] == [2]
