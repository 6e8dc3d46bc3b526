"""Running totals for the statistics. Write them under a lane's lock, which `feed.post` takes."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from sqlalchemy import func, select

from app.store.database import Transaction
from app.store.insert import Insert
from app.store.query import Query, given
from app.store.tables import accuracy, activity, lanes, list_quality

HOUR_US = 3_600_000_000


class Errors(NamedTuple):
    """Of the predictions that stood just before their ratings came."""

    ratings: int = 0
    covered: int = 0
    squared_error: float = 0.0
    baseline_squared_error: float = 0.0


class Hits(NamedTuple):
    """Of sampled events: how many had their item in the user's top 10, and in the trending one."""

    events: int = 0
    hits: int = 0
    trending_hits: int = 0


_LOCK_LANE = Query(select(lanes.c.lane).where(lanes.c.lane == given("which")).with_for_update())
_ADD_ACTIVITY = Insert(activity, "add")
_ADD_ERRORS = Insert(accuracy, "add")
_ADD_HITS = Insert(list_quality, "add")
_ACTIVITY = Query(
    select(activity.c.day, func.sum(activity.c.events))
    .group_by(activity.c.day)
    .order_by(activity.c.day)
)
_ERRORS = Query(
    select(accuracy.c.hour, *(func.sum(accuracy.c[name]) for name in Errors._fields))
    .where(accuracy.c.hour >= given("since"))
    .group_by(accuracy.c.hour)
    .order_by(accuracy.c.hour)
)
_HITS = Query(
    select(list_quality.c.hour, *(func.sum(list_quality.c[name]) for name in Hits._fields))
    .where(list_quality.c.hour >= given("since"))
    .group_by(list_quality.c.hour)
    .order_by(list_quality.c.hour)
)


def lock_lane(tx: Transaction, lane: int) -> None:
    """For a writer that may not have posted. Call after every other lock has been taken."""
    if not tx.is_sqlite:
        tx.all(_LOCK_LANE, which=lane)


def add_activity(tx: Transaction, lane: int, by_day: Mapping[int, int]) -> None:
    tx.insert(_ADD_ACTIVITY, [(day, lane, count) for day, count in by_day.items()])


def add_errors(tx: Transaction, lane: int, now_us: int, errors: Errors) -> None:
    tx.insert(_ADD_ERRORS, [(now_us // HOUR_US, lane, *errors)])


def add_hits(tx: Transaction, lane: int, now_us: int, samples: Iterable[Hits]) -> None:
    if totals := [*map(sum, zip(*samples, strict=True))]:
        tx.insert(_ADD_HITS, [(now_us // HOUR_US, lane, *totals)])


def events_by_day(tx: Transaction) -> dict[int, int]:
    """By the events' own times, in days since the epoch, oldest first."""
    return {day: int(count) for day, count in tx.all(_ACTIVITY) if count}


def event_count(tx: Transaction) -> int:
    return sum(events_by_day(tx).values())


def errors_by_hour(tx: Transaction, since_us: int) -> dict[int, Errors]:
    """By time of arrival, in hours since the epoch, oldest first."""
    rows = tx.all(_ERRORS, since=since_us // HOUR_US)
    return {hour: Errors(int(n), int(covered), *sums) for hour, n, covered, *sums in rows}


def hits_by_hour(tx: Transaction, since_us: int) -> dict[int, Hits]:
    """By time of arrival, in hours since the epoch, oldest first."""
    rows = tx.all(_HITS, since=since_us // HOUR_US)
    return {hour: Hits._make(map(int, sums)) for hour, *sums in rows}
