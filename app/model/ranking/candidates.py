"""A sample of the catalogue that stands for all of it in one choice.

Half is drawn from the items with personal signals and half from the trends, so that the items
likely to score highest are in it. Each counts for the inverse of how often it is drawn.
"""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import inlined, kernel
from app.model.ranking.neighbours import Ints32
from app.model.ranking.signals import NAMES, OWN, POPULARITY, SHORT
from app.model.ranking.trends import LiveTrends

MAX_CHOSEN = 32
ABSENT = -1e4
"""The log count of a candidate that stands for nothing."""
PLAIN, _FORGOTTEN = -1, -2
_COUNT, _HABIT = NAMES[OWN].index("repeat_count"), NAMES[OWN].index("repeat_habit")


class Proposal(NamedTuple):
    """How likely each item is to be drawn, whoever the user."""

    chance: Floats
    cumulative: Floats

    @classmethod
    def of(cls, trends: LiveTrends, soon: Ints) -> Self:
        """To serve until the items in `soon` have had their events."""
        trends.settle()
        coming = np.bincount(soon, minlength=len(trends.born))
        ever, lately = trends.sums[POPULARITY] + coming, trends.sums[SHORT] + coming
        chance = (ever > 0) / np.count_nonzero(ever) + ever / ever.sum() + 2 * lately / lately.sum()
        return cls(chance / 4, np.cumsum(chance / 4))


@kernel
def draw(
    hits: Ints,
    seen: Ints32,
    personal: tuple[Ints32, Floats32, Floats32],
    own_mass: float,
    proposal: Proposal,
    popularity: Floats,
    slots: Ints32,
    uniform: Floats,
    out: tuple[Floats32, Floats32, Floats32],
) -> Ints:
    """The candidates, hits first. Writes their near and own signals, log counts and shares.

    Items with no event yet cannot be ranked, and those too far back in the user's past to have
    repeat signals are left out. `slots` is scratch space, all `PLAIN` before and after.
    """
    (items, near, own), (signals, log_count, chosen) = personal, out
    for item in seen:
        slots[item] = _FORGOTTEN
    mass, total = np.empty(len(items)), 0.0
    for k in range(len(items)):
        slots[items[k]] = k
        if k < len(own):
            mass[k] = own_mass * (own[k, _HABIT] + 0.3 * max(own[k, _COUNT], 0.0) + 0.2) ** 2
        else:
            mass[k] = near[k, 0] ** 2 + near[k, 1] ** 2 + 1e-9
        total += mass[k]

    size = len(chosen)
    candidates, found = np.empty(size, np.int64), 0
    for item in hits:
        if found < MAX_CHOSEN and popularity[item] > 0 and slots[item] != _FORGOTTEN:
            candidates[found] = item
            found += 1
    local = min((size - found) // 2, len(items))
    wide = size - found - local
    k, below = 0, 0.0
    for n in range(local):
        point = (n + uniform[0]) / local * total
        while k < len(items) - 1 and below + mass[k] < point:
            below += mass[k]
            k += 1
        candidates[found + n] = items[k]
    for n in range(wide):
        candidates[found + local + n] = _search(proposal.cumulative, (n + uniform[1]) / wide)

    for n in range(size):
        item = candidates[n]
        k = slots[item]
        if n < found:
            chosen[n] = 1 / found
        else:
            draws = wide * proposal.chance[item] + (local * mass[k] / total if k >= 0 else 0.0)
            is_absent = k == _FORGOTTEN or popularity[item] == 0
            for m in range(found):
                is_absent |= candidates[m] == item
            log_count[n] = ABSENT if is_absent else -np.log(draws)
        if k >= 0:
            for c in range(near.shape[1]):
                signals[c, n] = near[k, c]
            for c in range(own.shape[1] if k < len(own) else 0):
                signals[near.shape[1] + c, n] = own[k, c]

    for item in seen:
        slots[item] = PLAIN
    for item in items:
        slots[item] = PLAIN
    return candidates


@inlined
def _search(cumulative: Floats, point: float) -> int:
    """The first entry above the point, or the last."""
    first, count = 0, len(cumulative)
    while count > 1:
        half = count // 2
        first += half * (cumulative[first + half - 1] <= point)
        count -= half
    return first
