"""For models of format 1: the trained items in the categories of each item that they never saw."""

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from app.model.arrays import Ints, Mask
from app.service.state.item_index import ItemIndex

_PEERS_PER_CATEGORY = 100


def families(
    index: ItemIndex, has_seen: Callable[[Ints], Mask], categories: set[str], changed: list[int]
) -> Iterator[tuple[Ints, Ints]]:
    """Unseen items that share their categories, with their peers.

    `changed` are the items that have joined or left these categories; empty at the start.
    """
    if not categories:
        return
    changed_items = np.array(changed, np.int64)
    orphans = set(changed_items[~has_seen(changed_items)].tolist())
    if len(orphans) < len(changed) or not changed:  # the peers themselves have changed
        for members in map(index.members, categories):
            orphans.update(members[~has_seen(members)].tolist())
    by_categories, peers_in = defaultdict(list), {}
    for item in orphans:
        by_categories[index.categories[item]].append(item)
    for name in set().union(*by_categories):
        members = index.members(name)
        trained = members[has_seen(members)]
        peers_in[name] = trained[:: len(trained) // _PEERS_PER_CATEGORY + 1]
    for names, family in by_categories.items():
        yield np.array(family), np.concatenate([changed_items[:0], *(peers_in[n] for n in names)])
