"""The types of event, and their values."""

from pydantic import Field

from app.api.access import Access
from app.api.fields import Input, Number, TextId, example
from app.api.routing import Routes, TheService
from app.domain.values import MAX_TYPE_VALUE
from app.service.admin import event_types
from app.service.admin.event_types import EventType, EventTypes

routes = Routes("Admin", Access.ADMIN)


class TypeValue(Input):
    model_config = example({"value": 5})

    value: Number = Field(
        ge=-MAX_TYPE_VALUE,
        le=MAX_TYPE_VALUE,
        description="Lists aim at events in proportion. The default is 1. With 0 the type is "
        "evidence only, and a negative value marks a dislike or a return.",
    )


@routes.add("GET", "/v1/admin/event-types")
def list_event_types(service: TheService) -> EventTypes:
    """The 200 commonest types and any with a value, with what the model has learned of each."""
    return event_types.list_types(service)


@routes.add("PUT", "/v1/admin/event-types/{type}")
def set_event_type(service: TheService, type: TextId, body: TypeValue) -> EventType:
    """Say what a type of event is worth to the site. It holds from the next retrain."""
    return event_types.set_value(service, type, body.value)
