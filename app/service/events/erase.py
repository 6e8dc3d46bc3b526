"""Erasing and merging. Afterwards a state is as if the user had only ever had what remains."""

from contextlib import suppress

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError, NotFoundError, UnavailableError
from app.domain.events import Event, event_key
from app.service.core import Service
from app.service.events import impressions
from app.service.events.revise import Change, revise
from app.service.state.readers import no_such_user
from app.store import events, items, users
from app.store.database import Transaction
from app.store.events import StoredEvent
from app.store.impressions import drop_empty_users

_READERS_WAIT_S = 0.05


class Merged(TypedDict):
    """`duplicate` counts the source's events that the user already had."""

    user_id: str
    moved: int
    duplicate: int


def erase(
    service: Service,
    user_id: str,
    *,
    item_id: str | None = None,
    type: str | None = None,
    event_id: str | None = None,
) -> None:
    """Erase a user's events: those that match every field that is given, or else all of them and
    the user's impressions too."""
    with service.commit_with_model() as (commit, serving):
        locked = users.lock(commit.tx, [user_id])
        doomed = events.of_user(commit.tx, user_id)
        is_whole = item_id is None and type is None and event_id is None
        had_impressions = is_whole and impressions.remove(commit, user_id)
        if not doomed and not had_impressions:
            raise no_such_user(user_id)
        if item_id is not None:
            number = items.numbers(commit.tx, [item_id]).get(item_id)
            doomed = [event for event in doomed if event.item == number]
            if not doomed:
                raise NotFoundError(f"item_id: the user has no event with the item {item_id!r}")
        for field, value in (("type", type), ("event_id", event_id)):
            doomed = [event for event in doomed if value in (None, getattr(event, field))]
            if value is not None and not doomed:
                raise NotFoundError(f"{field}: the user has no such event with {value!r}")
        if doomed:
            revise(commit, serving, Change(locked, removed=doomed))
        drop_empty_users(commit.tx, [user_id])
    with suppress(UnavailableError):  # the erasure stands, and a fresh retrain does this again
        service.database.empty_log(_READERS_WAIT_S)


def merge(service: Service, user_id: str, *, source_user_id: str) -> Merged:
    if source_user_id == user_id:
        raise InvalidInputError("source_user_id: must not be the user who is merged into")
    with service.commit_with_model() as (commit, serving):
        locked = users.lock(commit.tx, [user_id, source_user_id])
        source = events.of_user(commit.tx, source_user_id)
        had_impressions = impressions.remove(commit, source_user_id, heir=user_id)
        if not source and not had_impressions:
            raise NotFoundError(f"source_user_id: no user has the id {source_user_id!r}")
        held = {event.key: event for event in events.of_user(commit.tx, user_id)}
        moved = []
        for event in source:
            if event.key in held and held[event.key].item != event.item:
                event = _without_event_id(commit.tx, event)  # ids are per user, so they can clash
            if event.key not in held:
                held[event.key] = event
                moved.append(event._replace(user_id=user_id))
        if source:
            revise(commit, serving, Change(locked, added=moved, removed=source))
        drop_empty_users(commit.tx, [user_id, source_user_id])
    return Merged(user_id=user_id, moved=len(moved), duplicate=len(source) - len(moved))


def _without_event_id(tx: Transaction, event: StoredEvent) -> StoredEvent:
    item_id = items.without_metadata(tx, [event.item])[0].item_id
    key = event_key(Event(event.user_id, item_id, type=event.type), event.time_us)
    return event._replace(key=key, event_id=None)
