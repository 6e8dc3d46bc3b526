"""Erasing and merging. Afterwards a state is as if the user had only ever had what remains."""

from contextlib import suppress

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError, NotFoundError, UnavailableError
from app.domain.events import Event, event_key
from app.service.core import Service
from app.service.events import impressions
from app.service.events.revise import Attempt, revise, run_revising
from app.service.events.revision import Change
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


def erase(service: Service, user_id: str) -> None:
    """Erase all of a user's events and impressions."""

    def remove(attempt: Attempt) -> None:
        tx = attempt.commit.tx
        locked = users.lock(tx, [user_id])
        doomed = events.of_user(tx, user_id)
        if not impressions.remove(attempt.commit, user_id) and not doomed:
            raise no_such_user(user_id)
        if doomed:
            revise(attempt, Change(locked, removed=doomed))
        drop_empty_users(tx, [user_id])

    run_revising(service, remove)
    _truncate_wal(service)


def erase_chosen(
    service: Service, user_id: str, item_id: str, *, type: str | None, event_id: str | None
) -> None:
    """Erase the user's events with an item. A `type` or an `event_id` must match too, if given."""

    def remove(attempt: Attempt) -> None:
        tx = attempt.commit.tx
        locked = users.lock(tx, [user_id])
        if not locked[user_id].event_count:
            raise no_such_user(user_id)
        number = items.numbers(tx, [item_id]).get(item_id)
        chosen = [] if number is None else events.with_item(tx, user_id, number)
        if not chosen:
            raise NotFoundError(f"item_id: the user has no event with the item {item_id!r}")
        for field, value in (("type", type), ("event_id", event_id)):
            chosen = [event for event in chosen if value in (None, getattr(event, field))]
            if not chosen:
                raise NotFoundError(f"{field}: the user has no such event with {value!r}")
        revise(attempt, Change(locked, removed=chosen))

    run_revising(service, remove)
    _truncate_wal(service)


def _truncate_wal(service: Service) -> None:
    with suppress(UnavailableError):  # the erasure stands, and a fresh retrain does this again
        service.database.truncate_wal(_READERS_WAIT_S)


def merge(service: Service, user_id: str, *, source_user_id: str) -> Merged:
    if source_user_id == user_id:
        raise InvalidInputError("source_user_id: must not be the user who is merged into")

    def move(attempt: Attempt) -> Merged:
        tx = attempt.commit.tx
        locked = users.lock(tx, [user_id, source_user_id])
        source = events.of_user(tx, source_user_id)
        if not impressions.remove(attempt.commit, source_user_id, heir=user_id) and not source:
            raise NotFoundError(f"source_user_id: no user has the id {source_user_id!r}")
        moved = _new_to(tx, user_id, source)
        if source:
            revise(attempt, Change(locked, added=moved, removed=source))
        drop_empty_users(tx, [user_id, source_user_id])
        return Merged(user_id=user_id, moved=len(moved), duplicate=len(source) - len(moved))

    return run_revising(service, move)


def _new_to(tx: Transaction, user_id: str, source: list[StoredEvent]) -> list[StoredEvent]:
    """Another user's events as this one's, less those that this one has."""
    given = [event._replace(user_id=user_id) for event in source]
    held = events.by_key(tx, [event[:2] for event in given])
    given = [  # ids are per user, so they can clash
        event if held.get(event[:2], event).item == event.item else _without_event_id(tx, event)
        for event in given
    ]
    held = events.by_key(tx, [event[:2] for event in given])
    return list({event.key: event for event in given if event[:2] not in held}.values())


def _without_event_id(tx: Transaction, event: StoredEvent) -> StoredEvent:
    item_id = items.without_metadata(tx, [event.item])[0].item_id
    key = event_key(Event(event.user_id, item_id, type=event.type), event.time_us)
    return event._replace(key=key, event_id=None)
