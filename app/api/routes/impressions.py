"""Reporting what was shown."""

from typing import Annotated

from pydantic import Field, PlainValidator, TypeAdapter, WithJsonSchema

from app.api.access import Access
from app.api.fields import Id, Input, TimeUs, batch_of, example
from app.api.routing import Routes, TheService
from app.domain.errors import InvalidInputError
from app.domain.impressions import MAX_SHOWN, Impression, parse_item_ids
from app.domain.values import check_not_ahead
from app.service.events import impressions
from app.service.events.impressions import ImpressionsRecorded

routes = Routes("Events", Access.API)

_ITEM_IDS = TypeAdapter(list[Id]).json_schema() | {"minItems": 1, "maxItems": MAX_SHOWN}


class NewImpression(Input):
    user_id: Id
    item_ids: Annotated[list[str], PlainValidator(parse_item_ids), WithJsonSchema(_ITEM_IDS)] = (
        Field(description="What was shown, in order.")
    )
    timestamp: TimeUs | None = None
    list_id: Id | None = Field(None, description="The list's, if driftrec made it.")
    placement: Id | None = Field(None, description="Your own label, such as `home`.")


class Impressions(Input):
    model_config = example(
        {"impressions": [{"user_id": "ann", "item_ids": ["m17", "m3"], "placement": "home"}]}
    )

    impressions: list[NewImpression] = batch_of("The lists that were shown.")


@routes.add("POST", "/v1/impressions")
def record_impressions(service: TheService, body: Impressions) -> ImpressionsRecorded:
    """Store up to 10,000 lists that were shown: all or none.

    Send a `timestamp` or a `list_id`, and a retry is safe. An impression is no event: it makes no
    item seen, liked or trending.
    """
    now_us, batch = service.clock(), []
    for position, each in enumerate(body.impressions):
        try:
            time_us = None if each.timestamp is None else check_not_ahead(each.timestamp, now_us)
        except InvalidInputError as error:
            raise InvalidInputError(f"impressions[{position}].timestamp: {error}") from None
        batch.append(Impression(each.user_id, each.item_ids, time_us, each.list_id, each.placement))
    return impressions.record_impressions(service, batch, now_us)
