"""Co-occurrence that follows events: a retrain's counts, and the pairs that have come since.

New pairs go in a table of fixed size. Where an item's row is full, a new pair wears down the
weakest, as in the Misra-Gries summary, so the frequent ones stay.
"""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, Ints32, Mask, with_room
from app.model.compiled import inlined, kernel
from app.model.item_table import slot_of, slots_for
from app.model.items.cooccurrence import SHRINKAGE, WINDOW, Cooccurrence, Counting
from app.model.scales import MAX_LIKING

ROWS, PLACES = 2**15, 64
"""At most 32 MB, and only the rows in use take memory. Items beyond `ROWS` share rows."""
_PAIR = np.dtype([("item", "<i4"), ("other", "<i4"), ("first", "<f4"), ("second", "<f4")])
_ROUNDING = 1e-4
_ONE_PERSON = MAX_LIKING**2 + _ROUNDING
"""The most that one person can give a pair."""


class _NewPairs(NamedTuple):
    pairs: Array
    """(ROWS, PLACES) Each with its two counts."""
    used: Ints32
    """(ROWS,)"""


class Neighbours:
    """Changes need a lock; reads may run beside them."""

    def __init__(self, counted: Cooccurrence, counting: Counting, item_count: int = 0) -> None:
        self._counted, self._by_distance = counted, counting.by_distance
        self._new = _NewPairs(np.zeros((ROWS, PLACES), _PAIR), np.zeros(ROWS, np.int32))
        self.people = counted.people.copy()
        self.grow(item_count)

    def grow(self, item_count: int) -> None:
        self.people = with_room(self.people, item_count)

    def add(self, item: Ints, vote: Floats, partners: Array, is_paired: Mask) -> None:
        """Pair each event with those of its partners. A vote of zero adds nothing."""
        _add(self._new, self.people, self._by_distance, item, vote, partners, is_paired)

    def around(
        self, items: Ints, weights: Floats32, *, own_power: float, other_power: float
    ) -> tuple[Ints32, Floats32]:
        """These items' neighbours, and (neighbours, 2) the sums of their counts.

        Each count is weighted by its item's row of `weights`, and divided by these powers of the
        two items' numbers of people.
        """
        powers = np.array([own_power, other_power], np.float32)
        return _sum_rows(self._counted, self._new, self.people, items, weights, *powers)

    def shared(self, item: int, item_count: int) -> tuple[Ints32, Floats32]:
        """The neighbours that several people gave an item, and their counts less one person's."""
        both = np.ones((1, 2), np.float32)
        others, counts = self.around(np.array([item]), both, own_power=0, other_power=0)
        kept = (counts[:, 1] > _ONE_PERSON) & (others < item_count)
        return others[kept], np.asarray(counts[kept] * (1 - 1 / counts[kept, 1:]), np.float32)


@kernel
def _add(
    new: _NewPairs,
    people: Floats32,
    by_distance: Floats32,
    item: Ints,
    vote: Floats,
    partners: Array,
    is_paired: Mask,
) -> None:
    for e in range(len(item)):
        people[item[e]] = max(people[item[e]] + vote[e], 0)
        for k in range(partners.shape[1] if vote[e] else 0):
            partner = partners[e, k]
            if is_paired[e, k] and partner["vote"]:
                both = vote[e] * partner["vote"] / 100
                _add_pair(new, partner["item"], item[e], both, by_distance[WINDOW + 1 + k])
                _add_pair(new, item[e], partner["item"], both, by_distance[WINDOW - 1 - k])


@inlined
def _add_pair(new: _NewPairs, item: int, other: int, vote: float, counts: Floats32) -> None:
    row, first, second = item % ROWS, vote * counts[0], vote * counts[1]
    weakest = 0
    for place in range(new.used[row]):
        pair = new.pairs[row, place]
        if pair["other"] == other and pair["item"] == item:
            pair["first"], pair["second"] = max(pair["first"] + first, 0), pair["second"] + second
            if pair["second"] < _ROUNDING:
                pair["first"] = pair["second"] = 0
            return
        if pair["second"] < new.pairs[row, weakest]["second"]:
            weakest = place
    if vote < 0:  # it was the retrain that counted it, and the next will not
        return
    is_full = new.used[row] == PLACES
    pair = new.pairs[row, weakest if is_full else new.used[row]]
    if is_full and pair["second"] > second:
        left = 1 - second / pair["second"]
        pair["first"], pair["second"] = left * pair["first"], left * pair["second"]
    else:
        pair["item"], pair["other"], pair["first"], pair["second"] = item, other, first, second
        new.used[row] += not is_full


@kernel
def _sum_rows(
    counted: Cooccurrence,
    new: _NewPairs,
    people: Floats32,
    rows: Ints,
    weights: Floats32,
    own_power: float,
    other_power: float,
) -> tuple[Ints32, Floats32]:
    size, shrinkage, room = len(people), np.float32(SHRINKAGE), 1
    used = np.empty(len(rows), np.int32)  # read once, since pairs may be added meanwhile
    for k, item in enumerate(rows):
        used[k] = new.used[item % ROWS]
        room += used[k]
        if item < len(counted.people):
            room += counted.starts[item + 1] - counted.starts[item]
    table, count = np.zeros(slots_for(room, size), np.int32), 1
    items, sums = np.zeros(room + 1, np.int32), np.zeros((room + 1, 2), np.float32)
    for k, item in enumerate(rows):
        if item >= size:
            continue
        discount = (people[item] + shrinkage) ** -own_power
        first, second = weights[k, 0] * discount, weights[k, 1] * discount
        if item < len(counted.people):
            for n in range(np.uint64(counted.starts[item]), np.uint64(counted.starts[item + 1])):
                counts = first * counted.counts[n, 0], second * counted.counts[n, 1]
                count = _add_to(table, items, sums, count, counted.items[n], counts)
        for place in range(used[k]):
            pair = new.pairs[item % ROWS, place]
            if pair["item"] == item and pair["second"] > 0 and pair["other"] < size:
                counts = first * pair["first"], second * pair["second"]
                count = _add_to(table, items, sums, count, pair["other"], counts)
    for k in range(1, count):
        base = people[np.uint32(items[k])] + shrinkage
        discount = np.float32(1) / np.sqrt(base) if other_power == 0.5 else base**-other_power
        sums[k, 0], sums[k, 1] = discount * sums[k, 0], discount * sums[k, 1]
    return items[1:count], sums[1:count]


@inlined
def _add_to(
    table: Ints32, items: Ints32, sums: Floats32, count: int, item: int, counts: tuple[float, float]
) -> int:
    """Returns the next free place. Whether the item is new decides no branch."""
    slot = slot_of(table, items, item)
    is_new = table[slot] == 0
    place = np.uint32(table[slot] + is_new * count)
    table[slot], items[place] = place, item
    sums[place, 0] += counts[0]
    sums[place, 1] += counts[1]
    return count + int(is_new)
