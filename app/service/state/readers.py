"""Users' states for reads.

A state that is missing, or that another model version made, is recomputed from the user's events
in memory, and not stored.
"""

from collections.abc import Collection
from contextvars import ContextVar

from app.domain.errors import NotFoundError
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.state.serving import ServingState
from app.service.state.user_state import advance
from app.store import events, users
from app.store.users import User

_QUICK_REPLAY_EVENTS = 300

Rows = dict[str, User | None]

rows_read_ahead: ContextVar[Rows | None] = ContextVar("rows_read_ahead", default=None)
"""Set for one request by its route, or for one part of an export."""


def current_user(service: Service, serving: ServingState, user_id: str) -> User | None:
    user = _stored(service, user_id)
    if user is None or user.model_version == serving.version:
        return user
    return _replayed(service, serving, [user]).get(user_id)


def known_user(service: Service, serving: ServingState, user_id: str) -> User:
    user = current_user(service, serving, user_id)
    if user is None:
        raise no_such_user(user_id)
    return user


def current_users(
    service: Service, serving: ServingState, user_ids: Collection[str]
) -> dict[str, User]:
    if not service.database.is_sqlite:
        leave_event_loop()
    with service.database.read() as tx:
        found = users.get_many(tx, user_ids)
    stale = [user for user in found.values() if user.model_version != serving.version]
    for user in stale:
        del found[user.user_id]
    return found | _replayed(service, serving, stale) if stale else found


def read_ahead(service: Service, user_ids: Collection[str]) -> Rows:
    """Rows for `rows_read_ahead`. Stale users with short histories are replayed in one batch."""
    serving = service.serving
    with service.database.read() as tx:
        found = users.get_many(tx, user_ids)
        stale = [
            user_id
            for user_id, user in found.items()
            if user.model_version != serving.version and user.event_count <= _QUICK_REPLAY_EVENTS
        ]
        histories = events.histories(tx, stale) if stale else None
    if histories:
        replayed = advance(serving.model, serving.version, histories, {}).users
        found |= {user.user_id: user for user in replayed}
    return {user_id: found.get(user_id) for user_id in user_ids}


def no_such_user(user_id: str) -> NotFoundError:
    return NotFoundError(f"user_id: no user has the id {user_id!r}")


def _stored(service: Service, user_id: str) -> User | None:
    if (rows := rows_read_ahead.get()) and user_id in rows:
        return rows[user_id]
    if not service.database.is_sqlite:
        leave_event_loop()
    with service.database.read() as tx:
        return users.get(tx, user_id)


def _replayed(service: Service, serving: ServingState, stale: list[User]) -> dict[str, User]:
    is_long = sum(user.event_count for user in stale) > _QUICK_REPLAY_EVENTS
    if is_long or not service.database.is_sqlite:
        leave_event_loop()
    with service.database.read() as tx:
        histories = events.histories(tx, [user.user_id for user in stale])
    replayed = advance(serving.model, serving.version, histories, {}).users
    return {user.user_id: user for user in replayed}
