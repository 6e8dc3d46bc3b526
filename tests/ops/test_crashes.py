"""kill -9 at random moments under load. `CRASH_KILLS=30 pytest -s` scales it up, with figures."""

import itertools
import os
import random
import time
from collections import Counter

import pytest

from app.service.admin import jobs
from tests.logs import event, two_camps
from tests.ops.postgres import PASSWORD
from tests.ops.traffic import Traffic, assert_stored_exactly, open_service
from tests.servers import Process, Server, eventually
from tests.states import assert_states_are_replays

pytestmark = pytest.mark.processes


class Deployment:
    def __init__(self, launch, url, postgres):
        self._launch, self.url, self._postgres = launch, url, postgres
        self.logs = []
        self.trainer = self._start(Process, "worker")
        self.server = self._start(Server, "--no-trainer")
        self.server.wait_until_ready()

    def _start(self, kind, *arguments, **options):
        process = self._launch(kind, *arguments, database_url=self.url, **options)
        self.logs.append(process.log_path)
        return process

    def kill_server(self):
        self.server.kill()
        self._check_states()
        self.server = self._start(Server, "--no-trainer", port=self.server.port)

    def kill_trainer(self):
        self.trainer.kill()
        self._check_states()
        self.trainer = self._start(Process, "worker")

    def kill_database(self):
        self._postgres.kill()
        with self.server.client() as client:
            for answer in (
                client.post("/v1/ratings", json=event("nobody", "r1", 3)),
                client.get("/v1/users/red0/recommendations"),
                client.get("/health/ready"),
            ):
                assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
                assert "the database is unavailable" in answer.json()["detail"]
            assert client.get("/health/live").status_code == 200
            assert "driftrec_database_up 0.0" in client.get("/metrics").text
        self._postgres.start()
        self._check_states()
        self.server.wait_until_ready()

    def _check_states(self):
        """At once, since the next model's replay would mend a broken one."""
        with open_service(self.url) as service:
            assert_states_are_replays(service)

    def wait_for_training(self):
        eventually(lambda: "succeeded" in self.trainer.log, 300)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_no_kill_loses_or_repeats_an_acknowledged_event(kind, request, launch, sqlite_url):
    postgres = request.getfixturevalue("private_postgres") if kind == "postgres" else None
    deployment = Deployment(launch, postgres.new_database() if postgres else sqlite_url, postgres)
    # The others die while the trainer's lease runs out, which keeps a single round short.
    victims = ["trainer", "server", *(["database"] if postgres else [])]
    count = int(os.environ.get("CRASH_KILLS", len(victims)))
    draw = random.Random(0)
    others = itertools.cycle(victims[1:])
    kills = ["trainer" if n % 4 == 0 else next(others) for n in range(count)]
    with deployment.server.client() as client:
        client.post("/v1/ratings/batch", json={"ratings": two_camps()}).raise_for_status()

    with Traffic(deployment.server.url) as traffic:
        for victim in kills:
            if victim == "trainer" or count > len(victims):
                deployment.wait_for_training()
            traffic.wait_for_writes()
            time.sleep(draw.uniform(0, 0.5))
            getattr(deployment, f"kill_{victim}")()
        traffic.wait_for_writes()

    with deployment.server.client() as client:
        last = client.post("/v1/admin/retrain?wait=true").json()
    assert last["status"] == "succeeded"
    assert_stored_exactly(deployment.url, two_camps() + traffic.acknowledged)
    with open_service(deployment.url) as service:
        runs = jobs.latest(service)
    assert all(job.is_finished for job in runs)
    assert all("database is unavailable" in job.reason for job in runs if job.status == "failed")
    assert traffic.counts["no answer"]
    logs = "".join(path.read_text() for path in deployment.logs)
    assert PASSWORD not in logs
    assert "Traceback" not in logs
    statuses, taken_over = Counter(j.status for j in runs), sum(j.attempts > 1 for j in runs)
    print(
        f"\n{kind}: kills {dict(Counter(kills))}, {len(traffic.acknowledged)} events, "
        f"{dict(traffic.counts)}, {last['model_version']} models; of the last {len(runs)} jobs, "
        f"{dict(statuses)}, {taken_over} taken over"
    )
