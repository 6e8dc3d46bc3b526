"""Which items a list may hold."""

import numpy as np

from app.model.arrays import Mask
from app.service.core import Service
from app.service.event_loop import leave_event_loop
from app.service.filters.catalogue import passes_unknown
from app.service.filters.expression import Expression
from app.service.filters.parse import parse
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer
from app.service.state.serving import ServingState
from app.store import feed


def ineligible(service: Service, who: Viewer, options: ListOptions, shown: list[int]) -> Mask:
    """(items,) True for those that this list must not hold.

    The catalogue may grow meanwhile, so callers take its size from the length of this mask.
    """
    index, expression = who.serving.item_index, _expression(service, who, options)
    size = index.size  # only now, since a filter first catches up with the catalogue
    out = _ruled_out(service, who, expression, size)
    if options.categories:
        is_outside = np.ones(size, np.bool_)
        for members in map(index.members, options.categories):
            is_outside[members[members < size]] = False
        out |= is_outside
    named = [who.seen, *map(index.members, options.excluded_categories)]
    if shown or options.exclude:
        named += [np.array(shown, np.int64), who.serving.slots(options.exclude)]
    for numbers in named:
        out[numbers[numbers < size]] = True  # another thread or process may know of newer items
    return out


def eligible_among(
    service: Service, who: Viewer, options: ListOptions, item_ids: list[str]
) -> list[str]:
    """Those of the caller's own candidates that a list may hold. They need not be known."""
    index, expression = who.serving.item_index, _expression(service, who, options)
    known = {item_id: index.numbers[item_id] for item_id in item_ids if item_id in index.numbers}
    out = _ruled_out(service, who, expression, index.size)
    is_kept = {item_id: not out[number] for item_id, number in known.items()}
    if expression and (unknown := [item_id for item_id in item_ids if item_id not in known]):
        is_kept.update(
            zip(unknown, passes_unknown(expression, unknown, service.clock()), strict=True)
        )
    return [item_id for item_id in item_ids if is_kept.get(item_id, True)]


def _ruled_out(service: Service, who: Viewer, expression: Expression | None, size: int) -> Mask:
    """(size,) The items that are unlisted now, or fail the filter."""
    serving, now_us = who.serving, service.clock()
    out = serving.item_index.unlisted(now_us)[:size]
    if expression:
        return out | ~serving.item_filter.passes(expression, service.database, now_us)[:size]
    return out.copy()


def _expression(service: Service, who: Viewer, options: ListOptions) -> Expression | None:
    """The list's filter. With one, other processes' changes to items are taken in first."""
    if options.filter is None:
        return None
    expression = parse(options.filter)
    if _has_missed_item_changes(service, who.serving):
        leave_event_loop()
        service.follower.catch_up()
    return expression


def _has_missed_item_changes(service: Service, serving: ServingState) -> bool:
    """Events alone are no reason to catch up, which may wait for a new model to load."""
    if not service.database.is_sqlite:
        leave_event_loop()
    cursor = list(serving.cursor)
    with service.database.read() as tx:
        if (ends := feed.ends(tx)) == cursor:
            return False
        leave_event_loop()
        try:
            return any(len(posted.record.changed_items) for posted in feed.read(tx, cursor, ends))
        except feed.PrunedError:
            return True
