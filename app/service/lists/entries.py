"""A list as the API sends it."""

from collections.abc import Sequence
from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from app.domain.experiments import plain_list_id
from app.domain.values import format_time
from app.model.arrays import Floats, Ints
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer
from app.store import items

Reason = Literal[
    "again", "similar", "new", "trending", "well_rated", "together", "informative", "ordered"
]


class OwnItem(TypedDict):
    item_id: str
    title: str | None


class Entry(TypedDict):
    """`rating` is the predicted rating and `sd` its standard deviation; both are null while the
    log holds no rating. `categories` and `metadata` come with `metadata=true`, and `reason` and
    `because` with `explain=true`."""

    item_id: str
    title: str | None
    score: float
    rating: float | None
    sd: float | None
    boosted: bool
    categories: NotRequired[list[str]]
    metadata: NotRequired[dict[str, Any]]
    reason: NotRequired[Reason]
    because: NotRequired[list[OwnItem]]


class ItemList(TypedDict):
    """`cold_start` says that nothing is known of the user. Report `list_id` with the impression.
    `variant` comes with a list that is in an experiment. An empty list may have a `hint`, for
    people to read, such as that no item has a field that the filter names."""

    list_id: str
    variant: NotRequired[str]
    user_id: str | None
    model_version: int
    at: str
    cold_start: bool
    next_cursor: str | None
    items: list[Entry]
    hint: NotRequired[str]


def build_answer(
    service: Service,
    who: Viewer,
    page: Ints,
    scores: Floats,
    options: ListOptions,
    *,
    with_boosts: bool,
    next_cursor: str | None = None,
    item_ids: Sequence[str] | None = None,
) -> ItemList:
    """`item_ids` names the page's items, if some of them are not in the catalogue."""
    serving, item_index, now_us = who.serving, who.serving.item_index, service.clock()
    numbers = page.tolist()
    item_ids = item_ids or [item_index.ids[number] for number in numbers]
    entries: list[Entry] = [
        {
            "item_id": item_id,
            "title": item_index.titles[number] if item_id in item_index.numbers else None,
            "score": score,
            "rating": rating,
            "sd": sd,
            "boosted": with_boosts and item_index.is_boosted(number, now_us),
        }
        for number, item_id, score, rating, sd in zip(
            numbers, item_ids, scores.tolist(), *who.predict(page), strict=False
        )
    ]
    if options.metadata:
        _add_metadata(service, entries)
    assignment = options.assignment
    answer: ItemList = {
        "list_id": assignment.list_id if assignment else plain_list_id(),
        "user_id": who.user_id,
        "model_version": serving.version,
        "at": format_time(who.at_us),
        "cold_start": not len(who.state.history.items),
        "next_cursor": next_cursor,
        "items": entries,
    }
    if assignment:
        answer["variant"] = assignment.variant
    return answer


def _add_metadata(service: Service, entries: list[Entry]) -> None:
    with service.database.read() as tx:
        found = items.get_many(tx, [entry["item_id"] for entry in entries])
    for entry in entries:
        item = found.get(entry["item_id"])
        entry["categories"], entry["metadata"] = (
            (item.categories, item.metadata) if item else ([], {})
        )
