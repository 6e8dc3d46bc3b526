"""The lists. Each says how items are scored, and leaves the rest to `lists`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.domain.events import Event, event_key
from app.model.arrays import Array, Floats, Ints
from app.model.reranking import thompson
from app.model.reranking.questions import most_telling
from app.model.reranking.top import rounded
from app.service.catalogue import find_item
from app.service.core import Service
from app.service.lists.pipeline import ItemList, ListOptions, Viewer, describe, make_list, viewer
from app.service.pace import leave_event_loop
from app.service.state.readers import current_user
from app.service.state.user_state import advance
from app.store.events import Histories

_CATEGORY_LIKENESS = 0.2
_FAMILIARITY_POWER = 0.25


def for_user(service: Service, user_id: str, options: ListOptions) -> ItemList:
    return _recommend(service, _user_viewer(service, user_id, options), options)


def trending(service: Service, options: ListOptions) -> ItemList:
    return _recommend(service, viewer(service, service.serving, None, None, options), options)


def for_basket(service: Service, basket: Sequence[Event], options: ListOptions) -> ItemList:
    """For someone who has had just these events. Items that nobody knows are passed over."""
    serving = service.serving
    at_us, numbers = serving.moment(options.at_us, service.clock()), serving.item_index.numbers
    known = {event_key(event, at_us): event for event in basket if event.item_id in numbers}
    history = Histories.of(
        (
            "",
            key,
            numbers[e.item_id],
            at_us if e.time_us is None else e.time_us,
            e.rating,
            e.weight,
            e.type,
        )
        for key, e in known.items()
    )
    visitor = next(iter(advance(serving.model, serving.version, history, {})[0]), None)
    who = viewer(service, serving, None, visitor, replace(options, at_us=at_us))
    if options.seen_types and not options.repeat:
        who = who._replace(
            seen=serving.slots(e.item_id for e in basket if e.type in options.seen_types)
        )
    return _recommend(service, who, options)


def rank(service: Service, user_id: str, item_ids: list[str], options: ListOptions) -> ItemList:
    """All of these but the deleted and the unavailable. An unknown item counts as a new one."""
    who = _user_viewer(service, user_id, options)
    item_ids = list(dict.fromkeys(item_ids))
    slots = who.serving.slots(item_ids)
    values = rounded(_scores(service, who, options, int(slots.max(initial=0)) + 1)[slots])
    listed = np.flatnonzero(~np.isin(slots, who.serving.item_index.unlisted())).tolist()
    order = sorted(listed, key=lambda n: (-values[n], item_ids[n]))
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
    who = _user_viewer(service, user_id, options)
    serving = who.serving

    def arrange(candidates: Ints, fame: Floats) -> tuple[list[int], Floats]:
        familiarity = np.exp(_FAMILIARITY_POWER * (fame - fame.max()))
        return most_telling(
            serving.model.ratings, who.state.belief, candidates, familiarity, options.k
        )

    fame = np.log1p(np.maximum(serving.item_events[: serving.item_index.size], 0))
    return make_list(service, who, fame, options, arrange=arrange)


def similar(service: Service, item_id: str, options: ListOptions) -> ItemList:
    """By who takes them up; shared categories add a little, and decide before any training."""
    serving, item = find_item(service, item_id)
    who, size = viewer(service, serving, None, None, options), serving.item_index.size
    scores = serving.scorer.similarities(item)[:size]
    for members in (
        each := list(map(serving.item_index.members, serving.item_index.categories[item]))
    ):
        scores[members[members < size]] += _CATEGORY_LIKENESS / len(each)
    return make_list(service, who._replace(seen=np.array([item])), scores, options)


def _user_viewer(service: Service, user_id: str, options: ListOptions) -> Viewer:
    serving = service.serving
    return viewer(service, serving, user_id, current_user(service, serving, user_id), options)


def _recommend(service: Service, who: Viewer, options: ListOptions) -> ItemList:
    scores = _scores(service, who, options, who.serving.item_index.size)
    return make_list(service, who, scores, options, with_boosts=options.rank_by == "relevance")


def _scores(service: Service, who: Viewer, options: ListOptions, size: int) -> Array:
    serving, (belief, interest) = who.serving, who.state
    factors, by_rating = serving.model.ratings.factors, options.rank_by == "rating"
    if options.explore and size:
        leave_event_loop()
        random = np.random.default_rng(options.seed)
        belief = thompson.draw_taste(belief, factors, options.explore, random)

    scores: Array
    if by_rating:
        scores = serving.predictor.order_scores(belief, size)
    else:
        taste = belief.mean[0, :factors]
        scores = serving.scorer.scores(interest, taste, who.at_us, options.repeat)[:size]

    if options.explore and size:
        variances = serving.predictor.item_variances(belief, size)
        if not by_rating:
            variances *= serving.scorer.rating_weight**2
            variances += thompson.appeal_variances(scores, serving.item_events[:size])
        scores = thompson.draw_scores(scores, variances, options.explore, random)
    if serving.item_index.has_boosts and not by_rating:
        boosted, log_boosts = serving.item_index.boosts(service.clock())
        scores[boosted[boosted < size]] += log_boosts[boosted < size]
    return scores
