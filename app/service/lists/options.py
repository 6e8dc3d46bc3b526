"""What a caller can ask of a list."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

MAX_LENGTH = 500
"""Of a page, and of all the pages of one list."""

_RENAMED = {
    "at": "at_us",
    "category": "categories",
    "exclude_category": "excluded_categories",
    "seen_type": "seen_types",
}


class Assignment(NamedTuple):
    """The variant that a list is in, and the id that proves it."""

    variant: str
    list_id: str


@dataclass(frozen=True, slots=True)
class ListOptions:
    k: int = 10
    at_us: int | None = None
    rank_by: Literal["relevance", "rating", "newest"] = "relevance"
    repeat: bool = False
    seen_types: Sequence[str] = ()
    categories: Sequence[str] = ()
    excluded_categories: Sequence[str] = ()
    filter: str | None = None
    exclude: Sequence[str] = ()
    cursor: str | None = None
    metadata: bool = False
    explain: bool = False
    explore: float = 0.0
    seed: int | None = None
    diversity: float = 0.0
    rotate: float = 0.0
    ordered: bool = False
    personal: bool = True
    experiment: str | None = None
    assignment: Assignment | None = None
    hint: bool = True
    """Whether an empty list looks for the reason, which may read the database."""


def option_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """From the API's names to those of `ListOptions`."""
    return {_RENAMED.get(name, name): value for name, value in given.items()}
