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
    index, out = who.serving.item_index, np.full(size, bool(options.categories))
    for members in map(index.members, options.categories):
        out[members[members < size]] = False
    for members in map(index.members, options.excluded_categories):
        out[members[members < size]] = True
    named = [index.unlisted(), who.seen]
    if shown or options.exclude:
        named += [np.array(shown, np.int64), who.serving.slots(options.exclude)]
    numbers = np.concatenate(named)
    out[numbers[numbers < size]] = True  # another thread or process may know of newer items
    return out
