"""Which items a list may hold."""

import numpy as np

from app.model.arrays import Mask
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer


def ineligible(
    service: Service, who: Viewer, options: ListOptions, shown: list[int], size: int
) -> Mask:
    """(size,) The items that this list must not hold."""
    index = who.serving.item_index
    out = np.full(size, bool(options.categories))
    for members in map(index.members, options.categories):
        out[members[members < size]] = False
    out |= index.unlisted(service.clock())[:size]
    named = [who.seen, *map(index.members, options.excluded_categories)]
    if shown or options.exclude:
        named += [np.array(shown, np.int64), who.serving.slots(options.exclude)]
    for numbers in named:
        out[numbers[numbers < size]] = True  # another thread or process may know of newer items
    return out


def eligible_among(service: Service, who: Viewer, item_ids: list[str]) -> list[str]:
    """Those of the caller's own candidates that a list may hold. They need not be known."""
    index = who.serving.item_index
    known = {item_id: index.numbers[item_id] for item_id in item_ids if item_id in index.numbers}
    out = index.unlisted(service.clock())
    return [item_id for item_id in item_ids if item_id not in known or not out[known[item_id]]]
