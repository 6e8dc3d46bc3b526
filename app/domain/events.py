"""An event, and what makes two of them the same one."""

from hashlib import blake2b
from typing import NamedTuple

_HASH = blake2b(digest_size=8)
"""Copying it takes half as long as making another."""


class Event(NamedTuple):
    """A rating, or without one a view, play or purchase."""

    user_id: str
    item_id: str
    rating: float | None = None
    time_us: int | None = None
    """None until it is stored: then it is the time of first arrival."""
    type: str | None = None
    weight: float = 1.0
    event_id: str | None = None


def event_key(event: Event, arrival_us: int) -> int:
    """Identify an event among its user's: by `event_id`, else by item, type and time.

    The key also orders simultaneous events, so neither item ids nor arrival do. It leaves the
    user out, so that events keep their keys in a merge. Keys are stored: never change this.
    """
    if event.event_id is not None:
        identity = event.event_id
    else:
        time_us = arrival_us if event.time_us is None else event.time_us
        identity = f"{event.item_id}\0{event.type or ''}\0{time_us}"
    hashed = _HASH.copy()
    hashed.update(identity.encode())
    return int.from_bytes(hashed.digest(), signed=True)
