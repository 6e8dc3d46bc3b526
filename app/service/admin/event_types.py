"""The types of event: what each is worth to the site, and what the model has learned of it."""

import math

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError
from app.model.event_types import MAX_TYPES
from app.model.log import type_code
from app.service.core import Service
from app.store import event_types, models

MAX_LISTED = 200


class Learned(TypedDict):
    """What the active model holds. `value` is the one that it was trained for.

    `evidence` is how much such an event says of the user's other choices, and `conversion` how
    often a valued event with the same item comes next. Both are 1 for the average event.
    """

    value: float
    evidence: float
    conversion: float


class EventType(TypedDict):
    """`learned` is null for a type that the active model does not tell apart."""

    type: str
    count: int
    value: float
    learned: Learned | None


class EventTypes(TypedDict):
    event_types: list[EventType]


def list_types(service: Service) -> EventTypes:
    with service.database.read() as tx:
        counts, values = event_types.commonest(tx, MAX_LISTED), event_types.values(tx)
        counts |= {name: event_types.count(tx, name) for name in sorted(values.keys() - counts)}
    return {
        "event_types": [
            _view(service, name, n, values.get(name, 1.0)) for name, n in counts.items()
        ]
    }


def set_value(service: Service, name: str, value: float) -> EventType:
    with service.database.write() as tx:
        models.get_control(tx, lock=True)  # so that two requests cannot both take the last place
        event_types.set_value(tx, name, value)
        if len(event_types.values(tx)) > MAX_TYPES:
            raise InvalidInputError(f"value: at most {MAX_TYPES} types can have one other than 1")
    with service.database.read() as tx:
        return _view(service, name, event_types.count(tx, name), value)


def _view(service: Service, name: str, count: int, value: float) -> EventType:
    types, learned = service.serving.model.ranker.scales.types, None
    if (code := type_code(name)) in (codes := types.codes.tolist()):
        slot = codes.index(code)
        learned = Learned(
            value=float(types.values[slot]),
            evidence=round(float(types.evidence[slot]), 3),
            conversion=round(math.exp(types.conversion[slot]), 3),
        )
    return EventType(type=name, count=count, value=value, learned=learned)
