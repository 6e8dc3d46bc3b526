"""The kinds of list. All call `make_list` but `rank`, which orders the caller's own items."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from app.domain.events import Event
from app.model.arrays import Array, Floats, Ints
from app.model.items.similarity import similarities
from app.model.items.trends import POPULARITY
from app.model.items.type_trends import TRENDING
from app.model.log import type_code
from app.model.reranking.questions import most_telling
from app.model.reranking.top import rounded
from app.service.catalogue import find_item
from app.service.core import Service
from app.service.lists.eligibility import eligible_among
from app.service.lists.entries import ItemList, build_answer
from app.service.lists.options import ListOptions
from app.service.lists.ordered import ordered_scorer
from app.service.lists.pipeline import Score, make_list
from app.service.lists.reasons import explained, with_one_reason
from app.service.lists.rotation import rotate
from app.service.lists.scores import boosted, score_items
from app.service.lists.variants import with_variant
from app.service.lists.viewer import basket_viewer, user_viewer, viewer
from app.service.state.serving import ServingState

_FAMILIARITY_POWER = 0.25


def for_user(service: Service, user_id: str, options: ListOptions) -> ItemList:
    options = with_variant(service, user_id, options)
    who = user_viewer(service, user_id, options)
    return explained(service, who, options, make_list(service, who, options))


def trending(service: Service, options: ListOptions, types: Collection[str] = ()) -> ItemList:
    """With `types`, only the items that have had such events, and by those alone."""
    who = viewer(service, service.serving, None, None, options)

    def score(size: int) -> Array:
        counts = who.serving.item_state.type_trends.counts(map(type_code, types), size)
        if options.rank_by == "relevance":
            scores = boosted(who, np.log(TRENDING @ counts + 1e-9), service.clock())
        else:
            scores = score_items(who, options, size, service.clock())
        return np.where(counts[POPULARITY] > 0, scores, -np.inf)

    answer = make_list(service, who, options, score=score if types else None, types=types)
    return explained(service, who, options, answer)


def for_basket(service: Service, basket: Sequence[Event], options: ListOptions) -> ItemList:
    who = basket_viewer(service, basket, options)
    return explained(service, who, options, make_list(service, who, options), basket=basket)


def rank(service: Service, user_id: str, item_ids: list[str], options: ListOptions) -> ItemList:
    """Order the given items, less the ineligible. An unknown item is scored as a new one."""
    options = replace(with_variant(service, user_id, options), repeat=True)
    who = user_viewer(service, user_id, options)
    item_ids = eligible_among(service, who, options, list(dict.fromkeys(item_ids)))
    slots = who.serving.slots(item_ids)
    rescore, size = None, int(slots.max(initial=0)) + 1
    if options.ordered and options.rank_by == "relevance" and item_ids:
        rescore = ordered_scorer(service, who, options, item_ids)
    scores = rescore(who) if rescore else score_items(who, options, size, service.clock())[slots]
    if options.rotate:
        rotate(service, who, options, scores, {item_id: n for n, item_id in enumerate(item_ids)})
    values = rounded(scores)
    order = sorted(range(len(slots)), key=lambda n: (-values[n], options.ordered or item_ids[n]))
    answer = build_answer(
        service,
        who,
        slots[order],
        values[order],
        options,
        with_boosts=options.rank_by == "relevance",
        item_ids=[item_ids[n] for n in order],
    )
    in_order = (lambda viewer: rescore(viewer)[order]) if rescore else None
    return explained(service, who, options, answer, rescore=in_order)


def questions(service: Service, user_id: str, options: ListOptions) -> ItemList:
    options = with_variant(service, user_id, options)
    who = user_viewer(service, user_id, options)
    model, counts = who.serving.model.ratings, who.serving

    def popularity(size: int) -> Array:
        return np.log1p(np.maximum(counts.item_events[:size], 0))

    def rerank(candidates: Ints, scores: Floats) -> tuple[list[int], Floats]:
        familiarity = np.exp(_FAMILIARITY_POWER * (scores - scores.max()))
        return most_telling(model, who.state.belief, candidates, familiarity, options.k)

    answer = make_list(service, who, options, score=popularity, rerank=rerank)
    return with_one_reason(options, answer, "informative")


def similar(service: Service, item_id: str, options: ListOptions) -> ItemList:
    serving, item = find_item(service, item_id)
    score = partial(similarities, serving.item_state, item)
    return with_one_reason(options, _beside(service, serving, item, options, score), "similar")


def together(
    service: Service, item_id: str, types: Collection[str], options: ListOptions
) -> ItemList:
    """By the number of people who had both in one sitting, by events of any of these types."""
    serving, item = find_item(service, item_id)

    def score(size: int) -> Array:
        counts = serving.item_state.together.counts(item, set(map(type_code, types)), size)
        return np.where(counts > 0, counts, np.float32(-np.inf))

    answer = _beside(service, serving, item, options, score, types)
    return with_one_reason(options, answer, "together")


def _beside(
    service: Service,
    serving: ServingState,
    item: int,
    options: ListOptions,
    score: Score,
    types: Collection[str] = (),
) -> ItemList:
    who = viewer(service, serving, None, None, options)._replace(seen=np.array([item]))
    return make_list(service, who, options, score=score, types=types)
