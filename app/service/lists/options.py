"""What a caller can ask of a list."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

MAX_LENGTH = 500
"""Of a page, and of all the pages of one list."""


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
    explore: float = 0.0
    seed: int | None = None
    diversity: float = 0.0
