"""The path that every list takes: filter the whole catalogue, cut a page, and describe it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, NotRequired

import numpy as np
from typing_extensions import TypedDict

from app.domain.values import format_time
from app.model.arrays import Array, Floats, Ints
from app.model.ratings.filter import project
from app.model.reranking.diversity import diversify, likeness
from app.model.reranking.top import top
from app.service import cursors
from app.service.core import Service
from app.service.pace import leave_event_loop
from app.service.state.serving import ServingState
from app.service.state.user_state import UserState
from app.store import events, items
from app.store.users import User

MAX_LENGTH = 500
"""Of a page, and of all the pages of one list."""

_QUICK_CATALOGUE = 50_000
_MIN_POOL = 100


@dataclass(frozen=True, slots=True)
class ListOptions:
    k: int = 10
    at_us: int | None = None
    rank_by: Literal["relevance", "rating"] = "relevance"
    repeat: bool = False
    seen_types: Sequence[str] = ()
    categories: Sequence[str] = ()
    exclude: Sequence[str] = ()
    cursor: str | None = None
    metadata: bool = False
    explore: float = 0.0
    seed: int | None = None
    diversity: float = 0.0


class Entry(TypedDict):
    """`rating` is the predicted rating and `sd` its standard deviation; both are null while the
    log holds no rating. `categories` and `metadata` come with `metadata=true`."""

    item_id: str
    title: str | None
    score: float
    rating: float | None
    sd: float | None
    boosted: bool
    categories: NotRequired[list[str]]
    metadata: NotRequired[dict[str, Any]]


class ItemList(TypedDict):
    """`cold_start` says that nothing is known of the user."""

    user_id: str | None
    model_version: int
    at: str
    cold_start: bool
    next_cursor: str | None
    items: list[Entry]


class Viewer(NamedTuple):
    """Whom a list is for, at the moment that it is about."""

    serving: ServingState
    user_id: str | None
    state: UserState
    at_us: int
    seen: Array
    """The items that are not new to them."""


Arrange = Callable[[Ints, Floats], tuple[list[int], Floats]]
"""Given the best candidates and their scores: the positions that make the page, and theirs."""


def viewer(
    service: Service,
    serving: ServingState,
    user_id: str | None,
    user: User | None,
    options: ListOptions,
) -> Viewer:
    if serving.item_index.size > _QUICK_CATALOGUE:
        leave_event_loop()
    at_us = serving.moment(options.at_us, service.clock())
    belief, interest = UserState.of(serving.model, user)
    seen: Array = interest.items[:0] if options.repeat else interest.items
    if len(seen) and options.seen_types and user_id is not None:
        leave_event_loop()
        with service.database.read() as tx:
            seen = events.items_of_types(tx, user_id, list(options.seen_types))
    state = UserState(project(serving.model.ratings, belief, at_us), interest)
    return Viewer(serving, user_id, state, at_us, seen)


def make_list(
    service: Service,
    who: Viewer,
    scores: Array,
    options: ListOptions,
    *,
    with_boosts: bool = False,
    arrange: Arrange | None = None,
) -> ItemList:
    """`scores` has an entry for each item on the shelf, and is used up."""
    serving, shown = who.serving, cursors.unseal_items(options.cursor)
    count = max(min(options.k, MAX_LENGTH - len(shown)), 0)
    scores = _filtered(who, scores, options, shown)
    if arrange is None and options.diversity:
        arrange = _varied(serving, count, options.diversity)
    if arrange:
        leave_event_loop()
    wanted = max(4 * count, _MIN_POOL) if arrange else count + 1
    candidates, values = top(scores, wanted, serving.item_index.ids)
    page = candidates[:count]
    if arrange and len(page):
        picks, values = arrange(candidates, values)
        page = candidates[picks[:count]]
    shown += page.tolist()
    has_more = len(candidates) > count and len(shown) < MAX_LENGTH
    return describe(
        service,
        who,
        page,
        values,
        options,
        with_boosts=with_boosts,
        next_cursor=cursors.seal_items(shown) if has_more else None,
    )


def _filtered(who: Viewer, scores: Array, options: ListOptions, shown: list[int]) -> Array:
    item_index = who.serving.item_index
    if options.categories:
        wanted = _within(
            np.concatenate([item_index.members(c) for c in options.categories]), scores
        )
        kept, scores = scores[wanted], np.full_like(scores, -np.inf)
        scores[wanted] = kept
    out = [item_index.unlisted(), who.seen]
    if shown or options.exclude:
        out += [np.array(shown, np.int64), who.serving.slots(options.exclude)]
    scores[_within(np.concatenate(out), scores)] = -np.inf
    return scores


def _within(numbers: Ints, scores: Array) -> Ints:
    """Another thread or process may know of newer items than were scored."""
    return numbers[numbers < len(scores)]


def _varied(serving: ServingState, count: int, diversity: float) -> Arrange:
    def arrange(candidates: Ints, scores: Floats) -> tuple[list[int], Floats]:
        categories = [serving.item_index.categories[item] for item in candidates.tolist()]
        alike = likeness(serving.scorer.directions(candidates), categories)
        picks = diversify(scores, alike, count, diversity)
        return picks, scores[picks]

    return arrange


def describe(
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
    """`item_ids` names the page's items, if some of them are not on the shelf."""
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
            numbers, item_ids, scores.tolist(), *predicted(serving, who.state, page), strict=False
        )
    ]
    if options.metadata:
        _add_metadata(service, entries)
    return {
        "user_id": who.user_id,
        "model_version": serving.version,
        "at": format_time(who.at_us),
        "cold_start": not len(who.state.interest.items),
        "next_cursor": next_cursor,
        "items": entries,
    }


def predicted(
    serving: ServingState, state: UserState, slots: Ints
) -> tuple[Sequence[float | None], Sequence[float | None]]:
    if serving.ratings.count <= 0:
        return [None] * len(slots), [None] * len(slots)
    rating, sd = serving.predictor.predict(state.belief, slots)
    return rating.tolist(), sd.tolist()


def _add_metadata(service: Service, entries: list[Entry]) -> None:
    leave_event_loop()
    with service.database.read() as tx:
        found = items.get_many(tx, [entry["item_id"] for entry in entries])
    for entry in entries:
        item = found.get(entry["item_id"])
        entry["categories"], entry["metadata"] = (
            (item.categories, item.metadata) if item else ([], {})
        )
