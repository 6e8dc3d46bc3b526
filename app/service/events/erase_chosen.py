"""Erasing chosen events of a user. The state is then replayed from those that remain."""

from contextlib import suppress

from app.domain.errors import NotFoundError, UnavailableError
from app.service.core import Service
from app.service.events.revise import Change, revise
from app.service.state.readers import no_such_user
from app.store import events, items, users

_READERS_WAIT_S = 0.05


def erase_chosen(
    service: Service, user_id: str, item_id: str, *, type: str | None, event_id: str | None
) -> None:
    """Erase the user's events with an item. A `type` or an `event_id` must match too, if given."""
    with service.commit_with_model() as (commit, serving):
        locked = users.lock(commit.tx, [user_id])
        chosen = events.of_user(commit.tx, user_id)
        if not chosen:
            raise no_such_user(user_id)
        number = items.numbers(commit.tx, [item_id]).get(item_id)
        chosen = [event for event in chosen if event.item == number]
        if not chosen:
            raise NotFoundError(f"item_id: the user has no event with the item {item_id!r}")
        for field, value in (("type", type), ("event_id", event_id)):
            chosen = [event for event in chosen if value in (None, getattr(event, field))]
            if not chosen:
                raise NotFoundError(f"{field}: the user has no such event with {value!r}")
        revise(commit, serving, Change(locked, removed=chosen))
    with suppress(UnavailableError):  # the erasure stands, and a fresh retrain does this again
        service.database.empty_log(_READERS_WAIT_S)
