"""Looking at users, erasing them and merging them."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from app.api.access import Access
from app.api.fields import Id, Input, PageQuery, Text, TextId, example
from app.api.routing import Routes, TheService
from app.service import profiles, tastes
from app.service.events import erase
from app.service.events.erase import Merged
from app.service.profiles import History, UserPage
from app.service.tastes import Source, Trajectory, UserState

routes = Routes("Users", Access.API)


class SourceQuery(Input):
    source: Source | None = Field(
        None,
        description="The taste that `ratings` show, or that all `events` show. By default the "
        "first, unless the log has no rating.",
    )


class UsersQuery(PageQuery):
    q: Text = Field("", description="Only users whose ids begin with this.")


class TrajectoryQuery(SourceQuery):
    limit: int = Field(500, ge=1, le=5000, description="A longer trajectory is thinned evenly.")


class EventsQuery(Input):
    type: TextId | None = Field(None, description="Only events of this type.")
    event_id: TextId | None = Field(None, description="Only the event with this id.")


class MergeSource(Input):
    model_config = example({"source_user_id": "visitor-81"})

    source_user_id: Id


@routes.add("GET", "/v1/users")
def list_users(service: TheService, query: Annotated[UsersQuery, Query()]) -> UserPage:
    """Users, in order of id."""
    return profiles.page(service, limit=query.limit, cursor=query.cursor, prefix=query.q)


@routes.add("GET", "/v1/users/{user_id}", quick=True)
def get_user(
    service: TheService, user_id: TextId, query: Annotated[SourceQuery, Query()]
) -> UserState:
    """The user's filtered mean and covariance."""
    return tastes.state(service, user_id, source=query.source)


@routes.add("GET", "/v1/users/{user_id}/trajectory")
def get_trajectory(
    service: TheService, user_id: TextId, query: Annotated[TrajectoryQuery, Query()]
) -> Trajectory:
    """The user's filtered and smoothed states over time, with variances."""
    return tastes.trajectory(service, user_id, limit=query.limit, source=query.source)


@routes.add("GET", "/v1/users/{user_id}/ratings")
def list_history(
    service: TheService, user_id: TextId, query: Annotated[PageQuery, Query()]
) -> History:
    """The user's events, newest first."""
    return profiles.history(service, user_id, limit=query.limit, cursor=query.cursor)


@routes.add("DELETE", "/v1/users/{user_id}", status_code=204)
def erase_user(service: TheService, user_id: TextId) -> None:
    """Erase the user's events, impressions and state."""
    erase.erase(service, user_id)


@routes.add("DELETE", "/v1/users/{user_id}/ratings/{item_id}", status_code=204)
def erase_events(
    service: TheService, user_id: TextId, item_id: TextId, query: Annotated[EventsQuery, Query()]
) -> None:
    """Erase the user's events with one item. The state is as if they had never come."""
    erase.erase_chosen(service, user_id, item_id, type=query.type, event_id=query.event_id)


@routes.add("POST", "/v1/users/{user_id}/merge")
def merge_users(service: TheService, user_id: TextId, body: MergeSource) -> Merged:
    """Move another user's events and impressions to this one, as when a visitor signs in."""
    return erase.merge(service, user_id, source_user_id=body.source_user_id)
