"""A hash table of item numbers for kernels, whose size does not grow with the catalogue.

The items stand in a list of their own from place 1 on. A slot holds a place, or 0 if it is empty.
"""

import numpy as np

from app.model.arrays import Ints32
from app.model.compiled import inlined

_ODD = 40503
"""Spreads runs of numbers. Since it is odd, numbers below the table's size never collide."""


@inlined
def slots_for(entries: int, item_count: int) -> int:
    """The table's size: a power of two."""
    slots = 2
    while slots <= min(4 * entries, item_count):
        slots *= 2
    return slots


@inlined
def slot_of(table: Ints32, listed: Ints32, item: int) -> np.uint32:
    """The item's slot, or the empty one that it would take. Unsigned indices are not checked."""
    mask = len(table) - 1
    slot = np.uint32(item * _ODD & mask)
    while (table[slot] != 0) & (listed[np.uint32(table[slot])] != item):
        slot = np.uint32(slot + 1 & mask)
    return slot
