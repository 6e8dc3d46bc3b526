"""What must not grow. `RETRAINS=200 pytest -s` runs the long form, on both databases."""

import http.client
import os
from contextlib import ExitStack, closing

import numpy as np
import pytest

from app.store.database import Database
from app.training.publish import KEPT_VERSIONS
from tests.logs import two_camps
from tests.servers import Process, serving

pytestmark = pytest.mark.processes

MIB = 2**20
_IS_LONG = "RETRAINS" in os.environ
_RETRAINS = int(os.environ.get("RETRAINS", 4 * KEPT_VERSIONS))
_SIZES = {
    True: "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size",
    False: "SELECT sum(pg_total_relation_size(relid))::bigint FROM pg_stat_user_tables",
}


# PostgreSQL levels off only once its autovacuum has come round a few times.
@pytest.fixture(scope="module", params=["sqlite", "postgres"] if _IS_LONG else ["sqlite"])
def deployment(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("growth")
    url = f"sqlite:///{folder / 'driftrec.db'}"
    if request.param == "postgres":
        url = request.getfixturevalue("private_postgres").new_database()
    with ExitStack() as running:
        running.callback((trainer := Process("worker", cwd=folder, database_url=url)).stop)
        server = running.enter_context(serving("--no-trainer", cwd=folder, database_url=url))
        with server.client() as client:
            client.post("/v1/ratings/batch", json={"ratings": two_camps()}).raise_for_status()
        yield server, trainer, running.enter_context(closing(Database(url)))


def sizes(server, trainer, database):
    """In bytes: the two processes' memory, and the database."""
    with database.engine.connect() as connection:
        stored = connection.exec_driver_sql(_SIZES[database.is_sqlite]).scalar()
    return server.process.memory_info().rss, trainer.process.memory_info().rss, stored


def test_memory_and_the_database_level_off_over_retrains(deployment):
    history = []
    with deployment[0].client() as client:
        for _ in range(_RETRAINS):
            assert client.post("/v1/admin/retrain?wait=true").json()["status"] == "succeeded"
            client.get("/v1/users/red0/recommendations").raise_for_status()
            history.append(sizes(*deployment))
    print("\nMiB (server, trainer, database):\n", np.array(history[:: _RETRAINS // 10]) / MIB)
    half = _RETRAINS // 2
    # The trainer's memory swings by some 5 MiB from run to run, so one high point is no growth.
    *memory, stored = np.median(history[half:], axis=0) - np.max(history[:half], axis=0)
    assert max(memory) < 4 * MIB
    assert stored < 0.2 * history[half][-1]


def test_reads_for_ten_thousand_unknown_users_leave_nothing(deployment):
    server = deployment[0]
    with closing(http.client.HTTPConnection("127.0.0.1", server.port)) as connection:

        def read(numbers):
            for number in numbers:  # the ids alone are 2.4 MiB
                route, status = [("/recommendations", 200), ("", 404)][number % 10 == 0]
                connection.request("GET", f"/v1/users/{number:0256}{route}")
                answer = connection.getresponse()
                assert answer.status == status
                answer.read()
            with server.client() as client:
                assert client.get("/v1/admin/stats").json()["users"] == 60
                metrics = client.get("/metrics").text
            return np.array(sizes(*deployment)), metrics.count("_bucket{")

        read(range(500))
        (before, series), (after, series_after) = read(range(500, 600)), read(range(600, 10_600))
    print("\nbytes gained (server, trainer, database):", after - before)
    assert after[0] - before[0] < MIB
    assert after[2] <= before[2]
    assert series_after == series
