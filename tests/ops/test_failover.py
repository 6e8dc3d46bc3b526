"""A lagging standby takes over under load. `PROMOTIONS=20 pytest -s` is the long form."""

import os
import time
from contextlib import ExitStack

import pytest

from app.store import events, users
from tests.logs import DAY, START, event, two_camps
from tests.ops.postgres import running_postgres
from tests.ops.traffic import USERS, Traffic, open_service
from tests.servers import Process, Server
from tests.states import assert_states_are_replays

pytestmark = pytest.mark.processes


class LabelledTraffic(Traffic):
    """Each event's id names its user and item. New items keep coming, and recent ones recur, so a
    failover loses items that the servers know and gives their numbers to others."""

    def new_event(self, draw, user_id=None):
        serial, user_id = self.next_serial(), draw.choice(USERS)
        item_id = f"new{serial // 8 - draw.randrange(12)}"
        time_s, label = START + 40 * DAY + serial, f"{serial} {user_id} {item_id}"
        return event(user_id, item_id, draw.choice([None, 2, 5]), time_s, event_id=label)

    def next_serial(self):
        return next(self._serial)

    def labels_since(self, serial):
        labels = [each["event_id"] for each in self.acknowledged]
        return {label for label in labels if int(label.split()[0]) > serial}


def checked_labels(url):
    """The ids of the stored events, each of which must be with its own user and item."""
    with open_service(url) as service:
        with service.database.snapshot() as tx:
            stored = events.as_given(tx, [user.user_id for user in users.everyone(tx)])
        assert_states_are_replays(service)
    labelled = [each for each in stored if each.event_id]
    assert [e for e in labelled if e.event_id.split()[1:] != [e.user_id, e.item_id]] == []
    return {each.event_id for each in labelled}


def trending(server):
    with server.client() as client:
        client.get("/health/ready").raise_for_status()
        return {each["item_id"] for each in client.get("/v1/trending?k=500").json()["items"]}


def test_no_promotion_stores_an_event_against_another_user_or_item(launch):
    promotions, resumed_s = int(os.environ.get("PROMOTIONS", 1)), []
    with ExitStack() as clusters:
        primary = clusters.enter_context(running_postgres())
        url = primary.url()
        servers = [launch(Server, "--no-trainer", database_url=url) for _ in range(2)]
        trainer = launch(Process, "worker", database_url=url)
        for server in servers:
            server.wait_until_ready()
        with servers[0].client() as client:
            client.post("/v1/ratings/batch", json={"ratings": two_camps()}).raise_for_status()
            client.post("/v1/admin/retrain?wait=true").raise_for_status()

        replicated, since = set(), -1
        with LabelledTraffic(*(server.url for server in servers)) as traffic:
            for _ in range(promotions):
                standby = clusters.enter_context(running_postgres(primary))
                replicated |= traffic.labels_since(since)
                standby.fall_behind(primary)
                traffic.wait_for_writes()
                primary.kill()
                since = traffic.next_serial()

                standby.stop()
                standby.port = primary.port  # as when an address moves; it is read-only at first
                standby.start()
                standby.promote()
                primary, promoted_s = standby, time.monotonic()
                traffic.wait_for_writes(1)
                resumed_s.append(time.monotonic() - promoted_s)
                traffic.wait_for_writes(40)
                assert replicated <= checked_labels(url)

        stored, acknowledged = checked_labels(url), traffic.labels_since(-1)
        assert replicated | traffic.labels_since(since) <= stored < acknowledged
        with servers[0].client() as client:
            assert client.post("/v1/admin/retrain?wait=true").json()["status"] == "succeeded"
        assert trending(servers[0]) == trending(servers[1]) != set()
        for process in (*servers, trainer):
            assert process.process.poll() is None
            assert "Traceback" not in process.log
    print(
        f"\n{promotions} promotions: {len(acknowledged)} events acknowledged, "
        f"{len(acknowledged - stored)} lost with a primary, {dict(traffic.counts)}; "
        f"writes resumed within {max(resumed_s):.1f} s"
    )
