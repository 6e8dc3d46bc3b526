"""A process that starts later reads the whole feed at once, and must agree with its writer."""

import random

import pytest

from tests.api.test_files import as_csv, upload
from tests.client import Client, ids, path
from tests.logs import DAY, START, event, two_camps

NOW = START + 40 * DAY
USERS = ["red0", "blue0", "ann", "bo"]


def scores(api):
    lists = [("users", user_id, "recommendations") for user_id in USERS]
    lists += [("trending",), ("items", "r1", "together"), ("items", "r1", "similar")]
    return {
        (*parts, entry["item_id"]): entry["score"]
        for parts in lists
        for entry in api.read(*parts, k=100, at=NOW + DAY)["items"]
    }


def write_something(api, draw, time):
    one, other = draw.sample(USERS, 2)
    item_id = f"{draw.choice('rbn')}{draw.randrange(2, 6)}"
    events = [event(one, each, draw.randint(1, 5), time) for each in (item_id, "r1")]
    writes = [
        lambda: api.tell(events),
        lambda: api.tell(each | {"rating": None, "type": "view"} for each in events),
        lambda: upload(api, as_csv(events)),
        lambda: upload(api, f"id,title\n{item_id},Lamp {time}\n", "import-items"),
        lambda: api.delete(path("items", item_id)),
        lambda: api.delete(path("users", one, "ratings", "r1")),
        lambda: api.post(path("users", one, "merge"), json={"source_user_id": other}),
        lambda: api.delete(path("users", one)),
    ]
    draw.choices(writes, weights=[4, 2, 4, 2, 1, 1, 1, 1])[0]()


@pytest.mark.parametrize("is_trained", [False, True])
def test_a_restart_after_any_mix_of_writes_gives_the_same_lists(api, database_url, is_trained):
    api.tell(two_camps(10))
    if is_trained:
        api.retrain()
    draw = random.Random(0)
    for step in range(80):
        write_something(api, draw, NOW + step)
    with Client.of(database_url) as restarted:
        assert scores(restarted) == pytest.approx(scores(api), abs=1e-3)


def test_erased_events_stay_erased_whichever_lane_is_read_first(start, postgres_url):
    writer, eraser = start(postgres_url), start(postgres_url)
    writer.service._lane, eraser.service._lane = 9, 2
    writer.tell(two_camps(10))
    bots = [f"bot{n}" for n in range(6)]
    writer.tell(event(bot, item_id, 5, NOW) for bot in bots for item_id in ("r1", "n1"))
    for bot in bots:
        eraser.service.follower.catch_up()
        eraser.call("DELETE", path("users", bot))
    restarted = start(postgres_url)
    assert "n1" not in ids(restarted.read("items", "r1", "together"))
    assert scores(restarted) == pytest.approx(scores(eraser), abs=1e-3)
