"""Picks a page of items from the catalogue. `recommend.rank` does not come this way."""

from collections.abc import Callable, Collection

import numpy as np

from app.model.arrays import Array, Floats, Ints
from app.model.reranking.diversity import diversify, similarities
from app.model.reranking.top import top
from app.service import cursors
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.lists.eligibility import ineligible
from app.service.lists.entries import ItemList, build_answer
from app.service.lists.hints import why_empty
from app.service.lists.options import MAX_LENGTH, ListOptions
from app.service.lists.rotation import rotate
from app.service.lists.scores import is_retrieved, score_candidates, score_items
from app.service.lists.viewer import Viewer

_MIN_POOL = 100

Score = Callable[[int], Array]
"""Given n, returns a new array of scores for items 0 to n - 1. Minus infinity leaves one out."""
Rerank = Callable[[Ints, Floats], tuple[list[int], Floats]]
"""Given the best candidates and their scores: the positions picked, and their scores."""


def make_list(
    service: Service,
    who: Viewer,
    options: ListOptions,
    *,
    score: Score | None = None,
    rerank: Rerank | None = None,
    types: Collection[str] = (),
) -> ItemList:
    """Score the eligible items, rerank the best, and build the answer from a page of those.

    Without `score`, `options.rank_by` decides the scores, and a large catalogue may be narrowed to
    candidates first. Without `rerank`, only `diversity` reranks. `types` are those that `score`
    counts, for the hint of an empty list.
    """
    if options.explore or options.diversity or options.metadata or options.rotate:
        leave_event_loop()
    index, shown = who.serving.item_index, cursors.unseal_items(options.cursor)
    count = max(min(options.k, MAX_LENGTH - len(shown)), 0)
    if rerank is None and options.diversity:
        rerank = _diversifier(who, count, options.diversity)

    left_out = ineligible(service, who, options, shown)
    size, wanted = len(left_out), max(4 * count, _MIN_POOL) if rerank else count + 1

    if score is None and is_retrieved(who, options):
        items, scores = score_candidates(who, options, left_out, wanted, service.clock())
        if options.rotate:
            places = {index.ids[item]: n for n, item in enumerate(items.tolist())}
            rotate(service, who, options, scores, places)
        candidates, values = top(scores, wanted, index.ids, among=items)
    else:
        scores = score(size) if score else score_items(who, options, size, service.clock())
        rotate(service, who, options, scores, index.numbers)
        scores[left_out] = -np.inf
        candidates, values = top(scores, wanted, index.ids)

    page = candidates[:count]
    if rerank and len(page):
        picks, values = rerank(candidates, values)
        page = candidates[picks[:count]]

    shown += page.tolist()
    has_more = len(candidates) > count and len(shown) < MAX_LENGTH
    answer = build_answer(
        service,
        who,
        page,
        values,
        options,
        with_boosts=score is None and options.rank_by == "relevance",
        next_cursor=cursors.seal_items(shown) if has_more else None,
    )
    if not shown and options.hint and (hint := why_empty(service, who.serving, options, types)):
        answer["hint"] = hint
    return answer


def _diversifier(who: Viewer, count: int, diversity: float) -> Rerank:
    def rerank(candidates: Ints, scores: Floats) -> tuple[list[int], Floats]:
        categories = [who.serving.item_index.categories[item] for item in candidates.tolist()]
        alike = similarities(who.serving.item_state.directions(candidates), categories)
        picks = diversify(scores, alike, count, diversity)
        return picks, scores[picks]

    return rerank
