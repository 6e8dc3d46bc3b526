"""A user's taste, now and over time: from their ratings, or from all their events."""

from typing import Literal

import numpy as np
from typing_extensions import TypedDict

from app.domain.values import format_time
from app.model.interest import trajectory as interest
from app.model.interest.filter import NEVER, InterestState, update
from app.model.interest.parameters import InterestModel
from app.model.interest.random_walk import random_walk
from app.model.log import Events
from app.model.ranking.ranker import Ranker, marks
from app.model.ratings import trajectory as ratings
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import NEVER_US
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.profiles import UserSummary, summary
from app.service.state import user_state
from app.service.state.readers import known_user, no_such_user
from app.service.state.serving import ServingState
from app.store import events

Source = Literal["ratings", "events"]


class UserState(UserSummary):
    """The filtered state at `timestamp`, the last rating or event that it rests on; `components`
    names its parts."""

    model_version: int
    source: Source
    timestamp: str | None
    components: list[str]
    mean: list[float]
    covariance: list[list[float]]


class Estimate(TypedDict):
    mean: list[float]
    variance: list[float]


class Point(TypedDict):
    """`filtered` rests on the ratings or events up to then, `smoothed` on all of them."""

    timestamp: str
    filtered: Estimate
    smoothed: Estimate


class Trajectory(TypedDict):
    user_id: str
    model_version: int
    source: Source
    components: list[str]
    points: list[Point]


def default_source(serving: ServingState) -> Source:
    """Events, once a model has been trained on a log that holds no rating."""
    is_unrated = not (serving.ratings.count > 0 or serving.model.ratings.is_trained)
    return "events" if is_unrated and len(serving.model.ranker.items.embeddings) else "ratings"


def event_filter(ranker: Ranker) -> InterestModel:
    """The interest filter, or where that is not trained, a plain one."""
    if ranker.items.interest.is_trained:
        return ranker.items.interest
    leave_event_loop()
    return random_walk(ranker.items.embeddings, ranker.scales)


def state(service: Service, user_id: str, *, source: Source | None) -> UserState:
    serving = service.serving
    user, ranker = known_user(service, serving, user_id), serving.model.ranker
    stored = user_state.UserState.of(serving.model, user)
    source = source or default_source(serving)
    if source == "ratings":
        components = _rating_components(serving.model.ratings.dynamics)
        size, time_us = len(components), int(stored.belief.time_us[0])
        mean, covariance = stored.belief.mean[0, :size], stored.belief.covariance[0, :size, :size]
    else:
        model = event_filter(ranker)
        now = InterestState.from_bytes(model, stored.history.interest)
        if not ranker.items.interest.is_trained:  # the plain filter's state is not stored
            own = _events_of(service, user_id)
            now = update(model, now, own, marks(ranker.scales, own))
        mean, variances = interest.project_state(model, now)
        components, covariance = event_components(model), np.diag(variances)
        time_us = NEVER_US if now.time_us == NEVER else now.time_us
    return UserState(
        **summary(user),
        model_version=serving.version,
        source=source,
        timestamp=None if time_us == NEVER_US else format_time(time_us),
        components=components,
        mean=mean.tolist(),
        covariance=covariance.tolist(),
    )


def trajectory(service: Service, user_id: str, *, limit: int, source: Source | None) -> Trajectory:
    """A point for each moment that moved the state, thinned evenly to `limit`; the last is in."""
    serving, own = service.serving, _events_of(service, user_id)
    path: ratings.Trajectory | interest.Trajectory
    source = source or default_source(serving)
    if source == "ratings":
        path = ratings.trajectory(serving.model.ratings, own)
        components = _rating_components(serving.model.ratings.dynamics)
    else:
        model = event_filter(ranker := serving.model.ranker)
        path = interest.trajectory(model, own, marks(ranker.scales, own))
        components = event_components(model)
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
    return Trajectory(
        user_id=user_id,
        model_version=serving.version,
        source=source,
        components=components,
        points=points,
    )


def event_components(model: InterestModel) -> list[str]:
    return [f"interest_{n + 1}" for n in range(len(model.axes))]


def _rating_components(dynamics: Dynamics) -> list[str]:
    tastes = [f"taste_{n + 1}" for n in range(dynamics.factors)]
    return tastes + [f"offset_{n + 1}" for n in range(len(dynamics.bias_variances))]


def _events_of(service: Service, user_id: str) -> Events:
    with service.database.read() as tx:
        log = events.histories(tx, [user_id]).log
    if not log.size:
        raise no_such_user(user_id)
    return log.events
