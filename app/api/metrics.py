"""Prometheus metrics. Requests are counted by each worker and added up; the rest is read from
the database, and so is the same whichever worker or replica is asked."""

import os
from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.domain.errors import UnavailableError
from app.domain.values import SECOND_US, parse_time
from app.service.admin import jobs, stats, versions
from app.service.core import Service

_REQUESTS = Histogram(
    "driftrec_request_duration_seconds",
    "Time to answer a request.",
    ["method", "route", "status"],
    buckets=(0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30),
    registry=None,
)
_series = cache(_REQUESTS.labels)


def observe_request(method: str, route: str, status: int, seconds: float) -> None:
    _series(method, route, status).observe(seconds)


def render(service: Service) -> bytes:
    registry = CollectorRegistry()
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(_REQUESTS)
    registry.register(_FromDatabase(service))
    return generate_latest(registry)


class _FromDatabase(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        try:
            found = list(self._read())
        except UnavailableError:
            found = []
        yield _gauge("database_up", "1 if the database answered.", bool(found))
        yield from found

    def _read(self) -> Iterator[Metric]:
        service = self._service
        now = stats.stats(service)
        yield _gauge("events", "Stored events.", now["events"])
        yield _gauge("users", "Users with at least one event.", now["users"])
        yield _gauge("items", "Items in the catalogue.", now["items"])
        yield CounterMetricFamily(
            "driftrec_event_changes", "Events ever added or removed.", stats.changes(service)
        )
        yield _gauge("model_version", "The active model; 0 before any.", now["model_version"])
        error = now["live_error"]
        yield _gauge("live_rmse", "Error of served predictions, last 24 hours.", error["rmse"])
        yield _gauge("live_baseline_rmse", "The running mean's error.", error["baseline_rmse"])
        yield _gauge("live_coverage_90", "Share inside the 90% interval.", error["coverage_90"])
        for model in versions.list_all(service)["models"]:
            if model["active"]:
                age_s = (service.clock() - parse_time(model["created_at"])) / SECOND_US
                yield _gauge("model_age_seconds", "Since the active model was published.", age_s)
                yield _gauge("training_seconds", "How long it took to fit.", model["training_s"])
        last = next((job for job in jobs.latest(service) if job.is_finished), None)
        failed = last is not None and last.status == "failed"
        yield _gauge("last_training_failed", "1 if the last finished job failed.", failed)


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"driftrec_{name}", meaning, None if value is None else float(value))
