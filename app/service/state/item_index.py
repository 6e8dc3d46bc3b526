"""The catalogue in memory, arranged for filtering. Metadata stays in the database."""

import math
import threading
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from app.domain.items import Item
from app.model.arrays import Floats, Ints

_FOREVER_US = np.iinfo(np.int64).max


class _Steering(NamedTuple):
    unlisted: Ints
    boosted: Ints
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
        self._unlisted: set[int] = set()
        self._boosts: dict[int, tuple[float, int]] = {}
        self._members: defaultdict[str, set[int]] = defaultdict(set)
        self._member_arrays: dict[str, Ints] = {}
        self._steering: _Steering | None = None
        self._lock = threading.Lock()

    def put(self, items: Iterable[Item]) -> set[str]:
        """Returns the categories that an item has joined or left."""
        touched: set[str] = set()
        with self._lock:
            for item in items:
                self._make_room(item.number)
                self.ids[item.number], self.titles[item.number] = item.item_id, item.title
                touched |= self._set_categories(item)
                self._set_steering(item)
                self.size = len(self.ids)
                self.numbers[item.item_id] = item.number
        return touched

    def _make_room(self, number: int) -> None:
        for vacant in range(len(self.ids), number + 1):
            self.ids.append("")
            self.titles.append(None)
            self.categories.append(())
            if vacant < number:
                self._unlisted.add(vacant)
                self._steering = None

    def _set_categories(self, item: Item) -> set[str]:
        touched = set(self.categories[item.number]).symmetric_difference(item.categories)
        self.categories[item.number] = tuple(item.categories)
        for name in touched:
            self._members[name] ^= {item.number}
            self._member_arrays.pop(name, None)
        return touched

    def _set_steering(self, item: Item) -> None:
        number = item.number
        if number in self._unlisted or number in self._boosts:
            self._unlisted.discard(number)
            self._boosts.pop(number, None)
            self._steering = None
        (self.deleted.add if item.deleted else self.deleted.discard)(number)
        if item.deleted or not item.available:
            self._unlisted.add(number)
            self._steering = None
        elif item.boost != 1:
            until_us = _FOREVER_US if item.boost_until_us is None else item.boost_until_us
            self._boosts[number] = math.log(item.boost), until_us
            self._steering = None

    def members(self, category: str) -> Ints:
        with self._lock:
            if not self._members.get(category):
                return np.zeros(0, np.int64)
            if category not in self._member_arrays:
                self._member_arrays[category] = np.array(sorted(self._members[category]))
            return self._member_arrays[category]

    def unlisted(self) -> Ints:
        """Deleted and unavailable items."""
        return self._current_steering().unlisted

    def boosts(self, now_us: int) -> tuple[Ints, Floats]:
        """The items whose boost is in force, and its logarithm."""
        _, items, log_boosts, until_us = self._current_steering()
        in_force = until_us > now_us
        return items[in_force], log_boosts[in_force]

    def is_boosted(self, item: int, now_us: int) -> bool:
        boost = self._boosts.get(item)
        return boost is not None and boost[1] > now_us

    @property
    def has_boosts(self) -> bool:
        return bool(self._boosts)

    def _current_steering(self) -> _Steering:
        with self._lock:
            if self._steering is None:
                self._steering = _Steering(
                    np.fromiter(self._unlisted, np.int64),
                    np.fromiter(self._boosts, np.int64),
                    np.array([log_boost for log_boost, _ in self._boosts.values()], float),
                    np.array([until_us for _, until_us in self._boosts.values()], np.int64),
                )
            return self._steering
