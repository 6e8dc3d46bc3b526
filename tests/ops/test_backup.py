"""The manual's backups, taken under load. `BACKUP_MB=100 pytest -s` is the long form."""

import http.client
import itertools
import json
import os
import random
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from tests.logs import DAY, START, event, two_camps
from tests.ops.postgres import binary
from tests.ops.traffic import ITEMS, USERS, assert_stored_exactly
from tests.servers import Server, eventually, run

pytestmark = pytest.mark.processes

WRITERS, WRITES_PER_S = 20, 200
PAIRS = {
    "pairs": [{"user_id": user, "item_id": item} for user in USERS for item in ITEMS],
    "at": START + 32 * DAY,
}


@contextmanager
def writing(server):
    """Yields each writer's acknowledged events, by user id. A writer has one user."""
    sent, stop, started_s = {f"w{n}": [] for n in range(WRITERS)}, threading.Event(), time.time()

    def write(writer, user_id):
        with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:
            for number in itertools.count(writer, WRITERS):
                if stop.wait(started_s + number / WRITES_PER_S - time.time()):
                    return
                each = event(user_id, "busy", None, START + 31 * DAY + number)
                headers = {"Content-Type": "application/json"}
                connection.request("POST", "/v1/ratings", json.dumps(each).encode(), headers)
                answer = connection.getresponse()
                assert (answer.status, json.load(answer)["status"]) == (201, "recorded")
                sent[user_id].append(each)

    with ThreadPoolExecutor(WRITERS) as pool:
        writers = pool.map(write, range(WRITERS), sent)
        try:
            eventually(lambda: all(sent.values()))
            yield sent
        finally:
            stop.set()
        list(writers)


def stock(api, megabytes):
    """Events, a model, and a catalogue whose metadata gives the database this size."""
    api.tell([*two_camps(), event("first", "busy", None, START)])
    api.retrain()
    draw = random.Random(0)
    for part in range(megabytes):
        items = [
            {
                "item_id": f"{part}-{n}",
                "title": "Été",
                "metadata": {"x": draw.randbytes(5000).hex()},
            }
            for n in range(100)
        ]
        api.call("POST", "/v1/items/batch", {"items": items})


def catalogue(api):
    items, page = [], {}
    while True:
        answer = api.read("items", limit=1000, **page)
        items += [each for each in answer["items"] if each["item_id"] != "busy"]
        if not answer["next_cursor"]:
            return items
        page = {"cursor": answer["next_cursor"]}


def assert_is_a_copy(copy, url, original, sent, counts_before):
    """Returns how many events of each writer it holds."""
    counts = {user_id: copy.read("users", user_id)["event_count"] for user_id in sent}
    assert all(counts[user_id] >= counts_before[user_id] for user_id in sent)
    written = [each for user_id, count in counts.items() for each in sent[user_id][:count]]
    assert_stored_exactly(url, [*two_camps(), event("first", "busy", None, START), *written])
    assert catalogue(copy) == catalogue(original)
    assert copy.read("admin", "models") == original.read("admin", "models")
    found, wanted = (api.call("POST", "/v1/predictions", PAIRS) for api in (copy, original))
    assert found == wanted
    return counts


def assert_takes_new_events(api):
    assert api.rate("red0", "never-seen", 4)["status"] == "recorded"
    assert api.read("users", "red0", "ratings")["ratings"][0]["item_id"] == "never-seen"
    assert api.retrain()["model_version"] == 2


def test_a_backup_under_load_moves_from_sqlite_to_postgres_and_back(
    launch, start, sqlite_url, private_postgres, tmp_path
):
    def driftrec(command, file, url):
        started_s = time.monotonic()
        done = run(command, file, cwd=tmp_path, database_url=url)
        assert done.returncode == 0, done.stderr
        return time.monotonic() - started_s

    server = launch(Server, "--no-trainer", database_url=sqlite_url)
    stock(original := start(sqlite_url), int(os.environ.get("BACKUP_MB", 1)))
    server.wait_until_ready()
    with writing(server) as sent:
        before = {user_id: len(events) for user_id, events in sent.items()}
        backup_s = driftrec("backup", "first", sqlite_url)
        writes = sum(map(len, sent.values())) - sum(before.values())

    urls = private_postgres.new_database(), f"sqlite:///{tmp_path / 'back.db'}"
    restore_s = driftrec("restore", "first", urls[0])
    driftrec("backup", "second", urls[0])
    driftrec("restore", "second", urls[1])
    counts = []
    for url in urls:
        counts.append(assert_is_a_copy(copy := start(url), url, original, sent, before))
        assert_takes_new_events(copy)
    assert counts[0] == counts[1]
    megabytes = (tmp_path / "back.db").stat().st_size / 1e6
    print(
        f"\n{megabytes:.0f} MB backed up in {backup_s:.1f} s "
        f"under {writes / backup_s:.0f} writes a second; into PostgreSQL in {restore_s:.1f} s"
    )


def test_pg_dump_under_load_restores_whole(launch, start, private_postgres, tmp_path):
    url, empty = private_postgres.new_database(), private_postgres.new_database()
    server, dump = launch(Server, "--no-trainer", database_url=url), tmp_path / "driftrec.dump"
    stock(original := start(url), 1)
    server.wait_until_ready()
    with writing(server) as sent:
        before = {user_id: len(events) for user_id, events in sent.items()}
        subprocess.run([binary("pg_dump"), "--format=custom", f"--file={dump}", url], check=True)
    options = ["--no-owner", "--single-transaction", f"--dbname={empty}"]
    subprocess.run([binary("pg_restore"), *options, dump], check=True)
    assert_is_a_copy(copy := start(empty), empty, original, sent, before)
    assert_takes_new_events(copy)
