"""`--workers 2` on SQLite."""

import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.logs import two_camps
from tests.ops.traffic import Traffic, assert_stored_exactly
from tests.servers import Server, eventually, is_alive

pytestmark = pytest.mark.processes


def workers_of(server):
    """Those that have answered a request, and so have a file of metrics open."""
    return [
        child
        for child in filter(is_alive, server.process.children())
        if any(f"histogram_{child.pid}." in file.path for file in child.open_files())
    ]


def call(server, method, path, **options):
    """On a connection of its own, which either worker may take."""
    with server.client() as client:
        return client.request(method, path, **options).raise_for_status()


def call_one(server, worker, *request, **options):
    """The other worker is held still, so that it cannot take the connection."""
    (other,) = set(workers_of(server)) - {worker}
    other.suspend()
    try:
        return call(server, *request, **options)
    finally:
        other.resume()


def read_metrics(answer):
    families = text_string_to_metric_families(answer.text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def wait_for_both(server):
    eventually(lambda: call(server, "GET", "/health/live") and len(workers_of(server)) == 2, 240)
    return workers_of(server)


def test_two_workers_share_a_file_add_up_their_metrics_and_end_with_serve(launch, sqlite_url):
    server = launch(Server, "--workers", 2, database_url=sqlite_url)
    server.wait_until_ready()
    workers = wait_for_both(server)
    for worker, times in zip(workers, (3, 4), strict=True):
        for _ in range(times):
            call_one(server, worker, "GET", "/v1/trending")
    counted = ("driftrec_request_duration_seconds_count", "GET", "/v1/trending", "200")
    call(server, "POST", "/v1/ratings/batch", json={"ratings": two_camps()})

    with Traffic(server.url, writers=4) as traffic:
        eventually(lambda: "succeeded" in server.log, 300)
        traffic.wait_for_writes(50)
    assert not traffic.counts["503"] + traffic.counts["no answer"]
    job = call(server, "POST", "/v1/admin/retrain?wait=true").json()
    stored = two_camps() + traffic.acknowledged
    assert_stored_exactly(sqlite_url, stored)
    for worker in workers:
        metrics = read_metrics(call_one(server, worker, "GET", "/metrics"))
        assert metrics[counted] == 7
        assert (
            metrics["driftrec_events",] == metrics["driftrec_event_changes_total",] == len(stored)
        )
        assert metrics["driftrec_model_version",] == job["model_version"]
        assert 0 < metrics["driftrec_live_rmse",] < 4
        assert 0 < metrics["driftrec_live_coverage_90",] <= 1
        assert metrics["driftrec_training_seconds",] > 0
        assert metrics["driftrec_model_age_seconds",] > 0

    workers[0].kill()
    eventually(lambda: not is_alive(workers[0]))
    assert workers[0] not in wait_for_both(server)
    assert read_metrics(call(server, "GET", "/metrics"))[counted] == 7  # counters never go back

    family = server.process.children(recursive=True)
    server.kill()
    eventually(lambda: not any(map(is_alive, family)))


def test_a_frozen_worker_is_replaced_and_does_not_delay_a_dead_ones_replacement(launch):
    server = launch(Server, "--workers", 2, "--no-trainer")
    server.wait_until_ready()
    frozen, dead = sorted(wait_for_both(server), key=lambda worker: worker.pid)
    time.sleep(1.5)  # for the supervisor to hear that both have started
    frozen.suspend()
    dead.kill()
    eventually(lambda: not dead.is_running(), 8)  # it is reaped as its replacement starts
    assert is_alive(frozen)
    eventually(lambda: not is_alive(frozen), 30)
    assert not {frozen, dead} & set(wait_for_both(server))
