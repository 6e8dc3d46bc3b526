"""An impression, and what makes two of them the same one."""

from collections.abc import Sequence
from hashlib import blake2b
from typing import NamedTuple

from app.domain.errors import InvalidInputError
from app.domain.values import MAX_ID_LENGTH, parse_id

MAX_SHOWN = 1000


class Impression(NamedTuple):
    """A list that a site showed to a user."""

    user_id: str
    item_ids: Sequence[str]
    """In the order shown."""
    time_us: int | None = None
    """None for the time of arrival."""
    list_id: str | None = None
    placement: str | None = None


def parse_item_ids(values: object) -> list[str]:
    """The items of one impression.

    >>> parse_item_ids(["m17", 3])
    ['m17', '3']
    """
    if not isinstance(values, list) or not 1 <= len(values) <= MAX_SHOWN:
        raise InvalidInputError(f"must be a list of 1 to {MAX_SHOWN:,} ids")
    return values if _are_plain_ids(values) else list(map(parse_id, values))


def _are_plain_ids(values: list[str]) -> bool:
    """A check of the whole list at once, which is several times quicker than `parse_id` on each."""
    try:
        text = "".join(values)
    except TypeError:
        return False
    is_short = len(text) <= MAX_ID_LENGTH or max(map(len, values)) <= MAX_ID_LENGTH
    return is_short and text.isprintable() and {"", ".", ".."}.isdisjoint(values)


def impression_key(impression: Impression) -> int:
    """With its user and time, this identifies an impression. Keys are stored: never change this."""
    parts = (impression.list_id or "", impression.placement or "", *impression.item_ids)
    return int.from_bytes(blake2b("\0".join(parts).encode(), digest_size=8).digest(), signed=True)
