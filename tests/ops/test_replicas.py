"""Two API processes and two trainers, started at one moment on one empty PostgreSQL."""

import itertools
import os
import time
from contextlib import ExitStack
from types import SimpleNamespace

import orjson
import pytest

from app.service.admin import jobs
from tests.client import ids
from tests.logs import DAY, START, event, two_camps
from tests.ops.postgres import PASSWORD
from tests.ops.traffic import ITEMS, USERS, Traffic, assert_stored_exactly, open_service
from tests.servers import Process, Server, eventually

pytestmark = pytest.mark.processes

KEY = "admin-secret-93b7"
HEADERS = {"Authorization": f"Bearer {KEY}"}


@pytest.fixture(scope="module")
def cluster(private_postgres, tmp_path_factory):
    url, folder = private_postgres.new_database(), tmp_path_factory.mktemp("replicas")
    options = {"cwd": folder, "database_url": url, "admin_key": KEY, "log_format": "json"}
    log_from = len(private_postgres.log)
    with ExitStack() as running:
        servers = [Server("--no-trainer", **options) for _ in range(2)]
        trainers = [Process("worker", **options) for _ in range(2)]
        for process in servers + trainers:
            running.callback(process.stop)
        for server in servers:
            server.wait_until_ready()
        clients = [running.enter_context(server.client(headers=HEADERS)) for server in servers]
        clients[0].post("/v1/ratings/batch", json={"ratings": two_camps()}).raise_for_status()
        yield SimpleNamespace(
            url=url,
            servers=servers,
            trainers=trainers,
            clients=clients,
            database_log=lambda: private_postgres.log[log_from:],
        )


def test_overlapping_writes_count_once_and_never_deadlock(cluster):
    serial, moved, erased = itertools.count(), [], []

    def visitor(traffic, draw):
        name = f"visitor{next(serial)}"
        visit = [traffic.new_event(draw, name) for _ in range(3)]
        traffic.send(draw, "POST", "/v1/ratings/batch", {"ratings": visit})
        return name, visit

    def merge(traffic, draw):
        (name, visit), user_id = visitor(traffic, draw), draw.choice(USERS)
        traffic.send(draw, "POST", f"/v1/users/{user_id}/merge", {"source_user_id": name})
        moved.extend(each | {"user_id": user_id} for each in visit)

    def erase(traffic, draw):
        name, visit = visitor(traffic, draw)
        traffic.send(draw, "DELETE", f"/v1/users/{name}")
        shared = traffic.new_event(draw) | {"item_id": f"{name}'s"}
        traffic.send(draw, "POST", "/v1/ratings", shared)
        traffic.send(draw, "DELETE", f"/v1/users/{shared['user_id']}/ratings/{name}'s")
        erased.extend([*visit, shared])

    def upcoming_items(traffic, draw):
        """Both kinds of writer race to make these, each in an order of its own."""
        return draw.sample([f"wave{traffic.counts['writes'] // 4}-{n}" for n in range(8)], 8)

    def edit_catalogue(traffic, draw):
        names = upcoming_items(traffic, draw) + draw.sample(ITEMS, 10)
        items = [{"item_id": name, "title": str(draw.random())} for name in names]
        traffic.send(draw, "POST", "/v1/items/batch", {"items": draw.sample(items, len(items))})

    def write_for_everyone(traffic, draw):
        pairs = zip(draw.sample(USERS, len(USERS)), itertools.cycle(upcoming_items(traffic, draw)))
        batch = [traffic.new_event(draw, user) | {"item_id": item} for user, item in pairs]
        traffic.send(draw, "POST", "/v1/ratings/batch", {"ratings": batch})
        traffic.acknowledged.extend(batch)

    more = [merge, erase, *[edit_catalogue, write_for_everyone] * 2]
    with Traffic(
        *(server.url for server in cluster.servers), headers=HEADERS, more=more
    ) as traffic:
        eventually(lambda: "".join(t.log for t in cluster.trainers).count("succeeded") >= 2, 300)
        traffic.wait_for_writes(int(os.environ.get("CRASH_KILLS", 1)) * 50)
    assert cluster.clients[0].post("/v1/admin/retrain?wait=true").json()["status"] == "succeeded"

    assert moved
    assert erased
    assert not traffic.counts["503"] + traffic.counts["no answer"]
    assert "ERROR" not in cluster.database_log()  # no second migration either
    kept = two_camps() + traffic.acknowledged
    changes = len(kept) + 3 * len(moved) + 2 * len(erased)
    assert_stored_exactly(cluster.url, kept + moved, changes=changes)
    with open_service(cluster.url) as service:
        runs = jobs.latest(service)[::-1]
    assert all(one.finished_us <= then.started_us for one, then in itertools.pairwise(runs))
    assert "failed" not in {job.status for job in runs}
    assert all(each.process.poll() is None for each in cluster.servers + cluster.trainers)
    # Each has put its trends together from its own commits and the other's.
    lists = [trending_now(client) for client in cluster.clients]
    assert lists[0] == lists[1]
    print(f"\n{len(kept)} events, {len(moved)} merged, {len(erased)} erased, {runs[-1].id} jobs")


def trending_now(client):
    client.get("/health/ready").raise_for_status()
    return ids(client.get("/v1/trending?k=30").json())


def test_each_replica_follows_the_other_within_a_second(cluster):
    """Lists never wait for the feed, so only a replica's own polling can bring these."""
    delays_s = {"model": [], "trend": [], "catalogue": []}

    def ranked(client, hit):
        """Its place in a whole list would depend on weights that were fitted to random traffic."""
        return client.post("/v1/users/nobody/rank", json={"item_ids": [hit]}).json()

    def measure(kind, reader, hit, is_shown):
        started_s = time.monotonic()
        eventually(lambda: is_shown(ranked(reader, hit)))
        delays_s[kind].append(time.monotonic() - started_s)

    def go_round(hit, writer, reader):
        version = writer.post("/v1/admin/retrain?wait=true").json()["model_version"]
        measure("model", reader, hit, lambda answer: answer["model_version"] == version)
        (before,) = ranked(reader, hit)["items"]
        burst = [event(f"fan{n}", hit, 5, START + 60 * DAY + n) for n in range(300)]
        writer.post("/v1/ratings/batch", json={"ratings": burst}).raise_for_status()
        rating = pytest.approx(ranked(writer, hit)["items"][0]["rating"])
        assert before["rating"] != rating

        def shows_the_burst(answer):
            (entry,) = answer["items"]
            return entry["rating"] == rating and entry["score"] != before["score"]

        measure("trend", reader, hit, shows_the_burst)
        writer.patch(f"/v1/items/{hit}", json={"available": False}).raise_for_status()
        measure("catalogue", reader, hit, lambda answer: ids(answer) == [])

    go_round("hit", *cluster.clients)
    go_round("next-hit", *reversed(cluster.clients))
    print(f"\nseconds: {delays_s}")
    assert max(map(min, delays_s.values())) < 1  # the better of two, since machines stall


def test_logs_are_json_with_request_ids_and_no_secret(cluster):
    client, server = cluster.clients[0], cluster.servers[0]
    client.get("/v1/users/red0", headers={"X-Request-ID": "from-the-proxy"})
    wrong = client.get(f"/v1/trending?key={KEY}", headers={"Authorization": f"Bearer x{KEY}"})
    given_id = wrong.headers["X-Request-ID"]
    eventually(lambda: given_id in server.log)

    logs = "".join(process.log for process in cluster.servers + cluster.trainers)
    by_id = {line.get("request_id"): line for line in map(orjson.loads, logs.splitlines())}
    assert by_id[given_id]["status"] == 401
    assert by_id["from-the-proxy"]["route"] == "/v1/users/{user_id}"
    assert not any(secret in logs for secret in (KEY, PASSWORD, "red0"))
