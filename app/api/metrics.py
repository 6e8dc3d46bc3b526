"""Prometheus metrics. Requests are counted by each worker and added up; the rest is read from
the database, and so is the same whichever worker or replica is asked."""

import os
from collections.abc import Iterator
from functools import cache
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.domain.errors import UnavailableError
from app.domain.values import SECOND_US, parse_time
from app.service.admin import experiments, jobs, outcomes, stats, versions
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
        quality = now["list_quality"]
        yield _gauge("live_sampled_events", "Behind the two hit rates.", quality["events"])
        yield _gauge(
            "live_hit_rate", "Share in the user's top 10, last 24 hours.", quality["hit_rate"]
        )
        yield _gauge("live_trending_hit_rate", "The trending list's.", quality["trending_hit_rate"])
        shown = outcomes.total(service)
        yield _gauge("impressions", "Lists shown.", shown["impressions"])
        yield _gauge("impressions_taken", "Lists shown with a credited event.", shown["taken"])
        yield from _of_experiments(service)
        for model in versions.list_all(service)["models"]:
            if model["active"]:
                age_s = (service.clock() - parse_time(model["created_at"])) / SECOND_US
                yield _gauge("model_age_seconds", "Since the active model was published.", age_s)
                yield _gauge("training_seconds", "How long it took to fit.", model["training_s"])
        last = next((job for job in jobs.latest(service) if job.is_finished), None)
        failed = last is not None and last.status == "failed"
        yield _gauge("last_training_failed", "1 if the last finished job failed.", failed)


def _of_experiments(service: Service) -> Iterator[Metric]:
    results: list[tuple[list[str], dict[str, Any]]] = [
        ([experiment["name"], variant], {**result, **(result["interval"] or {})})
        for experiment in experiments.list_all(service)["experiments"]
        for variant, result in experiment["results"].items()
    ]
    for name, field, meaning in (
        ("users", "users", "Users who were shown a variant's lists."),
        ("impressions", "impressions", "Its lists shown."),
        ("taken", "taken", "Those with a credited event."),
        ("difference", "difference", "Its rate less the first variant's."),
        ("difference_low", "low", "The lower end of that difference's interval."),
        ("difference_high", "high", "The upper end."),
    ):
        family = GaugeMetricFamily(
            f"driftrec_experiment_{name}", meaning, labels=["experiment", "variant"]
        )
        for labels, result in results:
            if result.get(field) is not None:
                family.add_metric(labels, result[field])
        yield family


def _gauge(name: str, meaning: str, value: float | None) -> Metric:
    return GaugeMetricFamily(f"driftrec_{name}", meaning, None if value is None else float(value))
