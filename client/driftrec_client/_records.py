"""Gives events and impressions an identity before they are first sent, so a retry adds nothing."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any
from uuid import uuid4

from driftrec_client._errors import InvalidInputError
from driftrec_client._values import plain
from driftrec_client.schemas import Id, ItemList, NewEvent, NewImpression

Record = dict[str, Any]


def identified(events: Iterable[NewEvent]) -> list[Record]:
    """Copies, with an `event_id` for each that has neither that nor a `timestamp`.

    The service knows an event by its time as well. An id would make it another event than the
    same one in an imported file, or in an earlier run of the caller's script.
    """
    records = _copies(events, "item_id")
    for event in records:
        if event.get("event_id") is None and event.get("timestamp") is None:
            event["event_id"] = uuid4().hex
    return records


def timed(records: list[Record]) -> list[Record]:
    """Each with a `timestamp`: by default, now."""
    now = datetime.now(UTC).isoformat()
    return [
        each | {"timestamp": now} if each.get("timestamp") is None else each for each in records
    ]


def timed_impressions(impressions: Iterable[NewImpression]) -> list[Record]:
    return timed(_copies(impressions, "item_ids"))


def _copies(records: Iterable[object], required: str) -> list[Record]:
    copies = plain(records)
    if not isinstance(copies, list) or not all(isinstance(each, dict) for each in copies):
        raise InvalidInputError("a batch must be a list, or another iterable, of dicts")
    if not all(required in each for each in copies):
        raise InvalidInputError(f"{required}: is required")
    return copies


def impressions_of(
    shown: ItemList, placement: str | None, user_id: Id | None
) -> list[NewImpression]:
    """The one impression of a list, or none if the list is empty."""
    user_id = shown["user_id"] if user_id is None else user_id
    if user_id is None:
        raise InvalidInputError("user_id: is required, since this list names no user")
    item_ids = [entry["item_id"] for entry in shown["items"]]
    impression = NewImpression(
        user_id=user_id, item_ids=item_ids, list_id=shown["list_id"], placement=placement
    )
    return [impression] if item_ids else []
