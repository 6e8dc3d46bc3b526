"""A catalogue entry, and the limits on its fields."""

import math
from typing import Any, NamedTuple, TypedDict

import orjson

from app.domain.errors import InvalidInputError
from app.domain.values import parse_text

MAX_TITLE_LENGTH = 1000
MAX_CATEGORIES = 100
MAX_METADATA_BYTES = 16 * 1024
MAX_METADATA_DEPTH = 16
MIN_BOOST, MAX_BOOST = 1e-6, 1e6


class ItemFields(TypedDict, total=False):
    """Some of an item's fields: those that a change sets."""

    title: str | None
    categories: list[str]
    available: bool
    boost: float
    boost_until_us: int | None
    metadata: dict[str, Any]
    published_at_us: int | None
    available_until_us: int | None


class ItemChange(NamedTuple):
    item_id: str
    fields: ItemFields


class Item(NamedTuple):
    number: int
    """The item's row in every array of the model."""
    item_id: str
    title: str | None
    categories: list[str]
    available: bool
    boost: float
    boost_until_us: int | None
    metadata: dict[str, Any]
    deleted: bool
    published_at_us: int | None
    available_until_us: int | None
    arrived_us: int | None
    """When it joined the catalogue, or the time of the event that brought it there."""

    @property
    def born_us(self) -> int:
        """From when its age counts. An item of unknown age is as old as can be."""
        known = (t for t in (self.published_at_us, self.arrived_us) if t is not None)
        return next(known, -(2**63))


def default_fields() -> ItemFields:
    """The fields of an item that only events have mentioned."""
    return ItemFields(
        title=None,
        categories=[],
        available=True,
        boost=1.0,
        boost_until_us=None,
        metadata={},
        published_at_us=None,
        available_until_us=None,
    )


def check_title(title: str) -> str:
    if len(title) > MAX_TITLE_LENGTH:
        raise InvalidInputError(f"must be at most {MAX_TITLE_LENGTH} characters long")
    return parse_text(title)


def check_categories(categories: list[str]) -> list[str]:
    """Each must have passed `parse_id`. Repeats are dropped."""
    if len(categories) > MAX_CATEGORIES:
        raise InvalidInputError(f"must be at most {MAX_CATEGORIES} categories")
    return list(dict.fromkeys(categories))


def check_boost(boost: float) -> float:
    if not MIN_BOOST <= boost <= MAX_BOOST:
        raise InvalidInputError(f"must be a number from {MIN_BOOST:g} to {MAX_BOOST:g}")
    return boost


def check_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    _check_json(metadata, depth=1)
    if len(orjson.dumps(metadata)) > MAX_METADATA_BYTES:
        raise InvalidInputError(f"must be at most {MAX_METADATA_BYTES} bytes as JSON")
    return metadata


def _check_json(value: object, depth: int) -> None:
    if isinstance(value, dict | list):
        if depth > MAX_METADATA_DEPTH:
            raise InvalidInputError(f"must be nested at most {MAX_METADATA_DEPTH} deep")
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            _check_json(part, depth + 1)
    elif isinstance(value, str):
        parse_text(value)
    elif isinstance(value, float) and not math.isfinite(value):
        raise InvalidInputError("must not hold NaN or Infinity")
    elif isinstance(value, int) and not -(2**63) <= value < 2**63:
        raise InvalidInputError("must not hold an integer beyond 64 bits")
