"""The kinds of list. Each says whom it is for and what differs, and calls the pipeline."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.domain.events import Event
from app.model.arrays import Array, Floats, Ints
from app.model.reranking.questions import most_telling
from app.model.reranking.top import rounded
from app.service.catalogue import find_item
from app.service.core import Service
from app.service.lists.eligibility import eligible_among
from app.service.lists.entries import ItemList, describe
from app.service.lists.options import ListOptions
from app.service.lists.pipeline import make_list
from app.service.lists.rotation import rotate
from app.service.lists.scores import score_items
from app.service.lists.variants import with_variant
from app.service.lists.viewer import basket_viewer, user_viewer, viewer

_CATEGORY_SIMILARITY = 0.2
_FAMILIARITY_POWER = 0.25


def for_user(service: Service, user_id: str, options: ListOptions) -> ItemList:
    options = with_variant(service, user_id, options)
    return make_list(service, user_viewer(service, user_id, options), options)


def trending(service: Service, options: ListOptions) -> ItemList:
    return make_list(service, viewer(service, service.serving, None, None, options), options)


def for_basket(service: Service, basket: Sequence[Event], options: ListOptions) -> ItemList:
    return make_list(service, basket_viewer(service, basket, options), options)


def rank(service: Service, user_id: str, item_ids: list[str], options: ListOptions) -> ItemList:
    """All of these that a list may hold. An unknown item counts as a new one."""
    options = replace(with_variant(service, user_id, options), repeat=True)
    who = user_viewer(service, user_id, options)
    item_ids = eligible_among(service, who, options, list(dict.fromkeys(item_ids)))
    slots = who.serving.slots(item_ids)
    scores = score_items(who, options, int(slots.max(initial=0)) + 1, service.clock())[slots]
    if options.rotate:
        rotate(service, who, options, scores, {item_id: n for n, item_id in enumerate(item_ids)})
    values = rounded(scores)
    order = sorted(range(len(item_ids)), key=lambda n: (-values[n], item_ids[n]))
    return describe(
        service,
        who,
        slots[order],
        values[order],
        options,
        with_boosts=options.rank_by == "relevance",
        item_ids=[item_ids[n] for n in order],
    )


def questions(service: Service, user_id: str, options: ListOptions) -> ItemList:
    options = with_variant(service, user_id, options)
    who = user_viewer(service, user_id, options)
    model, counts = who.serving.model.ratings, who.serving

    def popularity() -> Array:
        return np.log1p(np.maximum(counts.item_events, 0))

    def rerank(candidates: Ints, scores: Floats) -> tuple[list[int], Floats]:
        familiarity = np.exp(_FAMILIARITY_POWER * (scores - scores.max()))
        return most_telling(model, who.state.belief, candidates, familiarity, options.k)

    return make_list(service, who, options, score=popularity, rerank=rerank)


def similar(service: Service, item_id: str, options: ListOptions) -> ItemList:
    """By who takes them up; shared categories add a little, and decide before any training."""
    serving, item = find_item(service, item_id)
    index, items = serving.item_index, serving.item_state

    def similarity() -> Array:
        scores = items.embeddings @ items.directions(np.array([item]))[0]
        for members in (each := list(map(index.members, index.categories[item]))):
            scores[members[members < len(scores)]] += _CATEGORY_SIMILARITY / len(each)
        return scores

    who = viewer(service, serving, None, None, options)._replace(seen=np.array([item]))
    return make_list(service, who, options, score=similarity)
