"""The catalogue in memory, arranged for filtering. Metadata stays in the database."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.domain.items import Item
from app.model.arrays import Floats, Ints, Mask, with_room
from app.model.ratings.filter import NEVER_US

_FOREVER_US = np.iinfo(np.int64).max


class _Unlisted(NamedTuple):
    """Holds from one item's publication or expiry to the next."""

    mask: Mask
    from_us: int
    before_us: int


class _Boosts(NamedTuple):
    items: Ints
    log_boosts: Floats
    until_us: Ints


class ItemIndex:
    """Lists are indexed by item number. A number that no item has is unlisted."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.ids: list[str] = []
        self.titles: list[str | None] = []
        self.categories: list[tuple[str, ...]] = []
        self.deleted: set[int] = set()
        self.size = 0
        """Read this first, and ignore any item from there on."""
        self.born_us: Ints = np.full(1, NEVER_US)
        """`published_at`, or else arrival, or else NEVER_US. It reaches at least one slot past
        the catalogue, and is replaced as it grows."""
        self.revision = 0
        """Grows with every change to an item, before `size` does."""
        self._changed_in: Ints = np.zeros(0, np.int64)
        self._available: Mask = np.zeros(0, np.bool_)
        self._published_us: Ints = np.zeros(0, np.int64)
        self._until_us: Ints = np.zeros(0, np.int64)
        self._unlisted: _Unlisted | None = None
        self._newness: Floats | None = None
        self._boosts: dict[int, tuple[float, int]] = {}
        self._members: defaultdict[str, set[int]] = defaultdict(set)
        self._member_arrays: dict[str, Ints] = {}
        self._boost_arrays: _Boosts | None = None
        self._lock = threading.Lock()

    def put(self, items: Iterable[Item]) -> set[str]:
        """Returns the categories that an item has joined or left."""
        touched: set[str] = set()
        with self._lock:
            self._unlisted = None
            for item in items:
                self._make_room(item.number)
                self.ids[item.number], self.titles[item.number] = item.item_id, item.title
                touched |= self._set_categories(item)
                self._set_availability(item)
                self._set_boost(item)
                self.revision += 1
                self._changed_in[item.number] = self.revision
                self.size = len(self.ids)
                self.numbers[item.item_id] = item.number
        return touched

    def _make_room(self, number: int) -> None:
        for _ in range(len(self.ids), number + 1):
            self.ids.append("")
            self.titles.append(None)
            self.categories.append(())
            self._newness = None
        if (before := len(self.born_us)) < number + 2:
            born_us = with_room(self.born_us, number + 2)
            born_us[before:] = NEVER_US
            self.born_us = born_us
            self._changed_in = with_room(self._changed_in, len(born_us))
            self._available = with_room(self._available, len(born_us))
            self._published_us = with_room(self._published_us, len(born_us))
            self._until_us = with_room(self._until_us, len(born_us))

    def _set_categories(self, item: Item) -> set[str]:
        touched = set(self.categories[item.number]).symmetric_difference(item.categories)
        self.categories[item.number] = tuple(item.categories)
        for name in touched:
            self._members[name] ^= {item.number}
            self._member_arrays.pop(name, None)
        return touched

    def _set_availability(self, item: Item) -> None:
        number = item.number
        (self.deleted.add if item.deleted else self.deleted.discard)(number)
        self._available[number] = item.available and not item.deleted
        self._published_us[number] = _or(item.published_at_us, NEVER_US)
        self._until_us[number] = _or(item.available_until_us, _FOREVER_US)
        if item.born_us != self.born_us[number]:
            self.born_us[number], self._newness = item.born_us, None

    def _set_boost(self, item: Item) -> None:
        if self._boosts.pop(item.number, None):
            self._boost_arrays = None
        if item.boost != 1 and self._available[item.number]:
            self._boosts[item.number] = math.log(item.boost), _or(item.boost_until_us, _FOREVER_US)
            self._boost_arrays = None

    def members(self, category: str) -> Ints:
        with self._lock:
            if not self._members.get(category):
                return np.zeros(0, np.int64)
            if category not in self._member_arrays:
                self._member_arrays[category] = np.array(sorted(self._members[category]))
            return self._member_arrays[category]

    def unlisted(self, now_us: int) -> Mask:
        """(size,) Deleted, unavailable, not yet published or expired. Do not change it."""
        with self._lock:
            known = self._unlisted
            if known is None or not known.from_us <= now_us < known.before_us:
                published_us, until_us = self._published_us, self._until_us
                early, late = published_us > now_us, until_us < now_us
                next_us = min(
                    int(published_us.min(initial=_FOREVER_US, where=early)),
                    int(until_us.min(initial=_FOREVER_US, where=~late)) + 1,
                )
                mask = (early | late | ~self._available)[: self.size]
                self._unlisted = known = _Unlisted(mask, now_us, next_us)
            return known.mask

    def revisions(self) -> tuple[int, Ints]:
        """The index's revision, and (size,) the one in which each item last changed."""
        with self._lock:
            return self.revision, self._changed_in[: self.size].copy()

    def published_at_us(self, item: int) -> int | None:
        time_us = int(self._published_us[item])
        return None if time_us == NEVER_US else time_us

    def is_within_dates(self, item: int, now_us: int) -> bool:
        """Whether the time lies between the item's `published_at` and `available_until`."""
        return bool(self._published_us[item] <= now_us <= self._until_us[item])

    def newness(self) -> Floats:
        """(size + 1,) Each item's place by `born_us`, from 1 for an unknown item down towards 0.

        Unlike times, places survive the rounding of scores and never tie. Items without a time
        come last, the highest number first. Do not change the array.
        """
        with self._lock:
            if self._newness is None:
                slots = self.size + 1
                born_us = self.born_us[:slots]
                keys = np.where(born_us == NEVER_US, NEVER_US + np.arange(slots), born_us)
                keys[-1] = _FOREVER_US
                self._newness = np.empty(slots)
                self._newness[np.argsort(~keys, kind="stable")] = 1 - np.arange(slots) / slots
            return self._newness

    def boosts(self, now_us: int) -> tuple[Ints, Floats]:
        """The items whose boost is in force, and its logarithm."""
        items, log_boosts, until_us = self._current_boosts()
        in_force = until_us > now_us
        return items[in_force], log_boosts[in_force]

    def is_boosted(self, item: int, now_us: int) -> bool:
        boost = self._boosts.get(item)
        return boost is not None and boost[1] > now_us

    @property
    def has_boosts(self) -> bool:
        return bool(self._boosts)

    def _current_boosts(self) -> _Boosts:
        with self._lock:
            if self._boost_arrays is None:
                self._boost_arrays = _Boosts(
                    np.fromiter(self._boosts, np.int64),
                    np.array([log_boost for log_boost, _ in self._boosts.values()], float),
                    np.array([until_us for _, until_us in self._boosts.values()], np.int64),
                )
            return self._boost_arrays


def _or(time_us: int | None, default_us: int) -> int:
    return default_us if time_us is None else time_us
