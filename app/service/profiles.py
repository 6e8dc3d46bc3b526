"""Looking at users: who there is, their history, and their state now and over time."""

import struct

import numpy as np
from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError
from app.domain.values import format_optional_time, format_time
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import NEVER_US
from app.model.ratings.trajectory import trajectory as trace
from app.service import cursors
from app.service.core import Service
from app.service.state import user_state
from app.service.state.readers import known_user, no_such_user
from app.store import events, users

_POSITION = struct.Struct("<qq")
_AFTER_ALL = (2**63 - 1, 0)


class UserSummary(TypedDict):
    user_id: str
    event_count: int
    last_event_at: str


class UserPage(TypedDict):
    users: list[UserSummary]
    next_cursor: str | None


class UserState(UserSummary):
    """The filtered state at `timestamp`, the user's last rating; `components` names its parts."""

    model_version: int
    timestamp: str | None
    components: list[str]
    mean: list[float]
    covariance: list[list[float]]


class Estimate(TypedDict):
    mean: list[float]
    variance: list[float]


class Point(TypedDict):
    """`filtered` rests on the ratings up to then, `smoothed` on all of them."""

    timestamp: str
    filtered: Estimate
    smoothed: Estimate


class Trajectory(TypedDict):
    user_id: str
    model_version: int
    components: list[str]
    points: list[Point]


class PastEvent(TypedDict):
    item_id: str
    title: str | None
    rating: float | None
    timestamp: str | None
    type: str | None
    weight: float
    event_id: str | None


class History(TypedDict):
    """Newest first."""

    user_id: str
    ratings: list[PastEvent]
    next_cursor: str | None


def page(service: Service, *, limit: int, cursor: str | None, prefix: str) -> UserPage:
    after = cursors.unseal_id("users", cursor)
    with service.database.read() as tx:
        found = users.page(tx, after=after, limit=limit + 1, prefix=prefix)
    more = cursors.seal_id("users", found[limit - 1].user_id) if len(found) > limit else None
    return UserPage(users=list(map(_summary, found[:limit])), next_cursor=more)


def state(service: Service, user_id: str) -> UserState:
    serving = service.serving
    user, dynamics = known_user(service, serving, user_id), serving.model.ratings.dynamics
    belief, size = user_state.UserState.of(serving.model, user).belief, dynamics.size
    time_us = int(belief.time_us[0])
    return UserState(
        **_summary(user),
        model_version=serving.version,
        timestamp=None if time_us == NEVER_US else format_time(time_us),
        components=_components(dynamics),
        mean=belief.mean[0, :size].tolist(),
        covariance=belief.covariance[0, :size, :size].tolist(),
    )


def trajectory(service: Service, user_id: str, *, limit: int) -> Trajectory:
    """A point for each moment with a rating, thinned evenly to `limit`; the last is always in."""
    serving = service.serving
    with service.database.read() as tx:
        log = events.histories(tx, [user_id]).log
    if not log.size:
        raise no_such_user(user_id)
    path = trace(serving.model.ratings, log.events)
    count = len(path.time_us)
    kept = np.linspace(count - 1, 0, min(limit, count)).round().astype(int)[::-1]
    points = [
        Point(
            timestamp=format_time(time_us),
            filtered=Estimate(mean=mean, variance=variance),
            smoothed=Estimate(mean=smoothed_mean, variance=smoothed_variance),
        )
        for time_us, mean, variance, smoothed_mean, smoothed_variance in zip(
            *(column[kept].tolist() for column in path), strict=True
        )
    ]
    components = _components(serving.model.ratings.dynamics)
    return Trajectory(
        user_id=user_id, model_version=serving.version, components=components, points=points
    )


def history(service: Service, user_id: str, *, limit: int, cursor: str | None) -> History:
    try:
        before = _POSITION.unpack(cursors.unseal("history", cursor)) if cursor else _AFTER_ALL
    except struct.error:
        raise InvalidInputError("cursor: must be the next_cursor of an earlier answer") from None
    with service.database.read() as tx:
        found = events.page(tx, user_id, before=before, limit=limit + 1)
    if not found and not cursor:
        raise no_such_user(user_id)
    more = None
    if len(found) > limit:
        last = found[limit - 1]
        more = cursors.seal("history", _POSITION.pack(last.event.time_us, last.key))
    ratings = [
        PastEvent(
            item_id=event.item_id,
            title=title,
            rating=event.rating,
            timestamp=format_optional_time(event.time_us),
            type=event.type,
            weight=event.weight,
            event_id=event.event_id,
        )
        for event, _, title in found[:limit]
    ]
    return History(user_id=user_id, ratings=ratings, next_cursor=more)


def _summary(user: users.User) -> UserSummary:
    return UserSummary(
        user_id=user.user_id, event_count=user.event_count, last_event_at=format_time(user.last_us)
    )


def _components(dynamics: Dynamics) -> list[str]:
    tastes = [f"taste_{n + 1}" for n in range(dynamics.factors)]
    return tastes + [f"offset_{n + 1}" for n in range(len(dynamics.bias_variances))]
