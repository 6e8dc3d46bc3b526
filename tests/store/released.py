"""Makes the database that this version leaves for later ones to open, and notes its answers.

    python -m tests.store.released

Run it for each release that changes a stored format. Never rewrite an earlier release's files.
"""

import gzip
import json
import math
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from app.domain.values import SECOND_US
from app.model.interest import fit as interest_fit
from app.service.state.checkpoints import MIN_EVENTS
from app.training import learn, trainer
from tests.client import Client, ids
from tests.logs import DAY, START, event, two_camps

FOLDER = Path(__file__).with_name("releases")
_USERS = ("red0", "red1", "blue0", "ü/7", "late")


def open_release(path):
    return Client.of(f"sqlite:///{path}", lambda: (START + 40 * DAY) * SECOND_US)


def fill(api):
    """Something of every kind: two models, states of both, and news that neither has taken in."""
    api.tell(two_camps(users=30))
    items = [{"item_id": f"r{n}", "title": f"Red {n}", "categories": ["red"]} for n in range(15)]
    api.call("POST", "/v1/items/batch", {"items": items})
    api.call("PUT", "/v1/admin/event-types/vote", {"value": 3})
    api.retrain()
    list(trainer.chores(api.service))
    api.tell(
        event("ü/7", f"b{n}", 5, START + 31 * DAY + n, type="vote", weight=2, event_id=f"e{n}")
        for n in range(4)
    )
    anyway = {"FEWEST_TARGETS": 0, "PILOT_GAIN": -math.inf, "USEFUL_GAIN": -math.inf}
    with patch.multiple(interest_fit, **anyway), patch.object(learn, "TOP_UP_SHARE", 0):
        assert api.retrain()["model_version"] == 2
    assert api.service.follower.catch_up().model.ranker.items.interest.is_trained
    api.tell(event(user, "r3", None, START + 32 * DAY, type="view") for user in ("red0", "ü/7"))
    api.tell(event("late", item, 4.5, START + 33 * DAY) for item in ("b1", "unseen"))
    api.call("PUT", "/v1/items/new", {"categories": ["red"], "metadata": {"year": 2023}})
    api.call("PATCH", "/v1/items/b2", {"boost": 3, "boost_until": START + 50 * DAY})
    api.call("PATCH", "/v1/items/b3", {"available": False})
    api.call("DELETE", "/v1/items/b4")
    api.call("DELETE", "/v1/users/blue1")
    api.call("PATCH", "/v1/items/r5", {"published_at": START + 45 * DAY})
    api.call("PATCH", "/v1/items/r6", {"available_until": START + 39 * DAY})
    api.tell(event("heavy", f"b{n % 3 + 5}", None, START + n * 600) for n in range(2 * MIN_EVENTS))
    assert api.count_rows("checkpoints") == 1
    variants = {"old": {"share": 0.5, "options": {"personal": False}}, "new": {"share": 0.5}}
    api.call("PUT", "/v1/admin/experiments/home", {"variants": variants})
    for user in ("red1", "blue0", "late"):
        shown = api.read("users", user, "recommendations", experiment="home")
        where = {"list_id": shown["list_id"], "placement": "home", "timestamp": START + 34 * DAY}
        api.show({"user_id": user, "item_ids": ids(shown), **where})
    api.rate("late", ids(shown)[1], None, START + 34 * DAY + 60, type="view")


def answers(api):
    items = ("r1", "b1", "new", "unseen")
    return {
        "events": api.get("/v1/admin/export?format=jsonl").text.splitlines(),
        "catalogue": api.read("items"),
        "stats": api.read("admin", "stats"),
        "jobs": api.read("admin", "jobs"),
        "models": api.read("admin", "models"),
        "trending": api.read("trending"),
        "states": [api.read("users", user) for user in _USERS],
        "lists": [api.read("users", user, "recommendations")["items"] for user in _USERS],
        "predictions": [api.predict(user, item) for user in _USERS for item in items],
        "event_types": api.read("admin", "event-types"),
        "outcomes": api.read("admin", "outcomes"),
        "experiments": api.read("admin", "experiments"),
        "rotated": api.read("users", "red1", "recommendations", rotate=1, experiment="home"),
        "together": api.read("items", "r1", "together")["items"],
    }


def main():
    FOLDER.mkdir(exist_ok=True)
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "driftrec.db")
        with open_release(path) as api:
            fill(api)
        with open_release(path) as api:
            noted = answers(api)
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("VACUUM")
        files = {"sqlite": path.read_bytes(), "json": json.dumps(noted).encode()}
    for kind, data in files.items():
        (FOLDER / f"{version('driftrec')}.{kind}.gz").write_bytes(gzip.compress(data, mtime=0))


if __name__ == "__main__":
    main()
