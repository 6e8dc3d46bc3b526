"""Counts, and how well the served predictions and lists have done."""

import math
from collections.abc import Collection

from typing_extensions import TypedDict

from app.domain.values import DAY_US, format_time
from app.service.core import Service
from app.store import counters, feed, items, users
from app.store.counters import HOUR_US, Errors, Hits

_HISTORY_US = 30 * DAY_US


class LiveError(TypedDict):
    """Of the predictions that stood just before ratings arrived by the API. The baseline is the
    running mean, and `coverage_90` the share of ratings inside the 90% interval."""

    ratings: int
    rmse: float | None
    baseline_rmse: float | None
    coverage_90: float | None


class ListQuality(TypedDict):
    """Of a sample of `events` that arrived by the API, on items new to their users: the share whose
    item was in the user's top 10 just before, and the share for the trending list."""

    events: int
    hit_rate: float | None
    trending_hit_rate: float | None


class RatingScale(TypedDict):
    low: float
    high: float


class Stats(TypedDict):
    """`live_error` and `list_quality` are over the last 24 hours. `rating_scale` is that of the
    ratings so far."""

    users: int
    items: int
    events: int
    model_version: int
    rating_scale: RatingScale | None
    live_error: LiveError
    list_quality: ListQuality


class Day(TypedDict):
    start: str
    events: int


class Hour(LiveError):
    start: str


class QualityHour(ListQuality):
    start: str


class Activity(TypedDict):
    """Events by the day of their timestamp; the live error and the list quality by hour, for the
    last 30 days."""

    days: list[Day]
    hours: list[Hour]
    list_quality: list[QualityHour]


def stats(service: Service) -> Stats:
    serving = service.follower.catch_up()
    scale = RatingScale(low=serving.ratings.scale.low, high=serving.ratings.scale.high)
    with service.database.snapshot() as tx:
        return Stats(
            users=users.count(tx),
            items=items.count(tx),
            events=counters.event_count(tx),
            model_version=serving.version,
            rating_scale=scale if serving.ratings.count > 0 else None,
            live_error=_pooled(counters.errors_by_hour(tx, service.clock() - DAY_US).values()),
            list_quality=_quality(counters.hits_by_hour(tx, service.clock() - DAY_US).values()),
        )


def activity(service: Service) -> Activity:
    with service.database.snapshot() as tx:
        days = counters.events_by_day(tx)
        hours = counters.errors_by_hour(tx, service.clock() - _HISTORY_US)
        hits = counters.hits_by_hour(tx, service.clock() - _HISTORY_US)
    return Activity(
        days=[Day(start=format_time(day * DAY_US), events=count) for day, count in days.items()],
        hours=[Hour(start=format_time(h * HOUR_US), **_pooled([e])) for h, e in hours.items()],
        list_quality=[
            QualityHour(start=format_time(h * HOUR_US), **_quality([each]))
            for h, each in hits.items()
        ],
    )


def _pooled(parts: Collection[Errors]) -> LiveError:
    count, covered, error, baseline = Errors._make(map(sum, zip(Errors(), *parts, strict=True)))
    if not count:
        return LiveError(ratings=0, rmse=None, baseline_rmse=None, coverage_90=None)
    return LiveError(
        ratings=count,
        rmse=math.sqrt(error / count),
        baseline_rmse=math.sqrt(baseline / count),
        coverage_90=covered / count,
    )


def _quality(parts: Collection[Hits]) -> ListQuality:
    events, hits, trending_hits = Hits._make(map(sum, zip(Hits(), *parts, strict=True)))
    if not events:
        return ListQuality(events=0, hit_rate=None, trending_hit_rate=None)
    return ListQuality(
        events=events, hit_rate=hits / events, trending_hit_rate=trending_hits / events
    )


def event_count(service: Service) -> int:
    with service.database.read() as tx:
        return counters.event_count(tx)


def changes(service: Service) -> int:
    """How many events have ever been added or removed."""
    with service.database.read() as tx:
        return feed.changes(tx)


def user_count(service: Service) -> int:
    with service.database.read() as tx:
        return users.count(tx)
