"""Looking at users: who there is, and their history."""

import struct

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError
from app.domain.values import format_optional_time, format_time
from app.service import cursors
from app.service.core import Service
from app.service.state.readers import no_such_user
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
    return UserPage(users=list(map(summary, found[:limit])), next_cursor=more)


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


def summary(user: users.User) -> UserSummary:
    return UserSummary(
        user_id=user.user_id, event_count=user.event_count, last_event_at=format_time(user.last_us)
    )
