"""The catalogue."""

from typing import Annotated, Any, cast

from fastapi import Query, Response
from pydantic import AfterValidator, Field, StrictBool

from app.api.access import Access
from app.api.answers import json_response
from app.api.fields import Id, Input, Number, PageQuery, Text, TextId, TimeUs, batch_of, example
from app.api.routes.lists import AudienceQuery, list_options
from app.api.routing import Routes, TheService
from app.domain import items
from app.domain.items import ItemChange, ItemFields
from app.service import catalogue
from app.service.catalogue import ItemPage, ItemView, Saved
from app.service.lists import audience
from app.service.lists.audience import Audience

routes = Routes("Catalogue", Access.API)

_EXAMPLE = {"title": "The Long Harbour", "categories": ["drama"], "metadata": {"year": 1998}}

_Categories = Annotated[list[Id], Field(fail_fast=True), AfterValidator(items.check_categories)]


class ItemBody(Input):
    model_config = example(_EXAMPLE)

    title: Annotated[str, AfterValidator(items.check_title)] | None = None
    categories: _Categories | None = None
    available: StrictBool | None = Field(None, description="False takes it out of every list.")
    boost: Annotated[Number, AfterValidator(items.check_boost)] | None = Field(
        None, description="Multiplies the item's odds under `relevance`. By default 1."
    )
    boost_until: TimeUs | None = None
    metadata: Annotated[dict[str, Any], AfterValidator(items.check_metadata)] | None = None
    published_at: TimeUs | None = Field(None, description="It is in no list before this time.")
    available_until: TimeUs | None = Field(None, description="It is in no list after this time.")

    def fields(self) -> ItemFields:
        """Null is as good as absent, but for the times, where it removes the limit."""
        given = {name: value for name, value in self if value is not None}
        given.pop("item_id", None)
        for name in self.model_fields_set & {"boost_until", "published_at", "available_until"}:
            given[f"{name}_us"] = given.pop(name, None)
        return cast(ItemFields, given)


class NamedItem(ItemBody):
    model_config = example({"item_id": "m17", **_EXAMPLE})

    item_id: Id


class ItemBatch(Input):
    model_config = example({"items": [{"item_id": "m17", **_EXAMPLE}]})

    items: list[NamedItem] = batch_of("Each is stored as by PUT.")


class ItemsQuery(PageQuery):
    q: Text = Field("", description="Part of an item's title, in any case, or a whole id.")
    category: TextId | None = Field(None, description="Browse only this category.")


def _whole(item_id: str, body: ItemBody) -> ItemChange:
    return ItemChange(item_id, items.default_fields() | body.fields())


@routes.add("GET", "/v1/items")
def list_items(service: TheService, query: Annotated[ItemsQuery, Query()]) -> ItemPage:
    """Browse or search the catalogue, in order of id."""
    return catalogue.page(
        service, limit=query.limit, cursor=query.cursor, search=query.q, category=query.category
    )


@routes.add("POST", "/v1/items/batch")
def put_items(service: TheService, body: ItemBatch) -> Saved:
    """Create or replace up to 10,000 items: all or none."""
    return catalogue.save(service, [_whole(item.item_id, item) for item in body.items])[0]


@routes.add("GET", "/v1/items/{item_id}")
def get_item(service: TheService, item_id: TextId) -> ItemView:
    """One item."""
    return catalogue.get(service, item_id)


@routes.add(
    "PUT",
    "/v1/items/{item_id}",
    response_model=ItemView,
    responses={201: {"model": ItemView, "description": "Created, or restored."}},
)
def put_item(service: TheService, item_id: TextId, body: ItemBody) -> Response:
    """Create or replace an item. Fields that are left out take their defaults."""
    counts, (item,) = catalogue.save(service, [_whole(item_id, body)])
    return json_response(item, 201 if counts["created"] else 200)


@routes.add("PATCH", "/v1/items/{item_id}")
def patch_item(service: TheService, item_id: TextId, body: ItemBody) -> ItemView:
    """Change only the fields that are given. `metadata` is one field, and is replaced whole."""
    return catalogue.update(service, item_id, body.fields())


@routes.add("DELETE", "/v1/items/{item_id}", status_code=204)
def delete_item(service: TheService, item_id: TextId) -> None:
    """Take an item out of every list. Only the catalogue can bring it back, not an event."""
    catalogue.delete(service, item_id)


@routes.add("GET", "/v1/items/{item_id}/audience")
def list_audience(
    service: TheService, item_id: TextId, query: Annotated[AudienceQuery, Query()]
) -> Audience:
    """The users most likely to want this item, among the 50,000 most recently active."""
    return audience.audience(service, item_id, list_options(query))
