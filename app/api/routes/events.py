"""Recording events."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from fastapi import Response
from pydantic import AfterValidator, Field
from typing_extensions import TypedDict

from app.api.access import Access
from app.api.answers import json_response
from app.api.fields import Id, Input, Number, TimeUs, batch_of, example
from app.api.routing import Routes, TheRuntime
from app.domain.errors import InvalidInputError
from app.domain.events import Event
from app.domain.values import check_not_ahead, check_weight, format_time
from app.service.core import Service
from app.service.events.record import Status, Submission

routes = Routes("Events", Access.API)

_EXAMPLE = {"user_id": "ann", "item_id": "m17", "rating": 4.5, "timestamp": "2024-05-01T12:00:00Z"}


class AnonymousEvent(Input):
    item_id: Id
    rating: Number | None = Field(None, description="Omit it for a view, a play or a purchase.")
    timestamp: TimeUs | None = None
    type: Id | None = Field(None, description="Your own label, such as `view`.")
    weight: Annotated[Number, AfterValidator(check_weight)] | None = Field(
        None, description="Scales a rating's precision, and any event's effect. By default 1."
    )
    event_id: Id | None = Field(None, description="Identifies the event among its user's.")


class NewEvent(AnonymousEvent):
    model_config = example(_EXAMPLE)

    user_id: Id


class Batch(Input):
    model_config = example(
        {"ratings": [_EXAMPLE, {"user_id": "bo", "item_id": "m3", "type": "view"}]}
    )

    ratings: list[NewEvent] = batch_of("The events.")


class Recorded(TypedDict):
    status: Status
    user_id: str
    item_id: str
    timestamp: str


class BatchRecorded(TypedDict):
    recorded: int
    duplicate: int
    replaced: int


def checked(service: Service, given: Sequence[AnonymousEvent], field: str = "") -> Submission:
    """Apply the checks that depend on the settings and the clock."""
    now_us, accepted, events = service.clock(), service.settings.rating_range, []
    for position, each in enumerate(given):
        try:
            name = "rating"
            rating = None if each.rating is None else accepted.check(each.rating)
            name = "timestamp"
            time_us = None if each.timestamp is None else check_not_ahead(each.timestamp, now_us)
        except InvalidInputError as error:
            place = f"{field}[{position}]." if field else ""
            raise InvalidInputError(f"{place}{name}: {error}") from None
        user_id, weight = getattr(each, "user_id", ""), each.weight or 1.0
        events.append(
            Event(user_id, each.item_id, rating, time_us, each.type, weight, each.event_id)
        )
    return Submission(events, now_us)


@routes.add(
    "POST",
    "/v1/ratings",
    status_code=201,
    response_model=Recorded,
    responses={200: {"model": Recorded, "description": "A duplicate, or a correction."}},
)
async def record_event(runtime: TheRuntime, body: NewEvent) -> Response:
    """Store an event and update its user's state, in one commit.

    An event is known by its user and `event_id`, or without one by its user, item, type and
    timestamp. A retry is safe if it has an `event_id` or a `timestamp`.
    """
    ((status, time_us),) = await runtime.group_commit.record(checked(runtime.service, [body]))
    answer = Recorded(
        status=status, user_id=body.user_id, item_id=body.item_id, timestamp=format_time(time_us)
    )
    return json_response(answer, 201 if status == "recorded" else 200)


@routes.add("POST", "/v1/ratings/batch")
async def record_events(runtime: TheRuntime, body: Batch) -> BatchRecorded:
    """Store up to 10,000 events: all or none."""
    submission = checked(runtime.service, body.ratings, "ratings")
    counts = Counter(outcome.status for outcome in await runtime.group_commit.record(submission))
    return BatchRecorded(
        recorded=counts["recorded"], duplicate=counts["duplicate"], replaced=counts["replaced"]
    )
