"""Impression discounting (Lee et al., 2014): what a user keeps passing over sinks for them."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from app.domain.values import DAY_US

HALF_LIFE_US = 3 * DAY_US
_TOP_PENALTY = 2.0
"""Scores are log odds, so one pass at the top of a list divides an item's odds by about seven."""


class Showing(NamedTuple):
    age_us: int
    item_ids: Sequence[str]
    taken: Collection[int]
    """Positions, from 0."""


def penalties(newest_first: Iterable[Showing]) -> dict[str, float]:
    """What to take off each item's score. A pass counts for less further down the list, as in
    nDCG, and halves every three days. Passes from before an item was taken do not count.

    >>> penalties([Showing(0, "abc", [1]), Showing(HALF_LIFE_US, "ab", [])])
    {'a': 3.0, 'c': 1.0}
    """
    found: defaultdict[str, float] = defaultdict(float)
    taken: set[str] = set()
    for age_us, item_ids, positions in newest_first:
        taken.update(item_ids[position] for position in positions)
        at_top = _TOP_PENALTY * 0.5 ** (age_us / HALF_LIFE_US)
        for position, item_id in enumerate(item_ids):
            if item_id not in taken:
                found[item_id] += at_top / math.log2(position + 2)
    return dict(found)
