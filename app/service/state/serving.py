"""What a process serves from: one model version, and all that the feed has added since."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from app.domain.items import Item
from app.model.arrays import Ints, Mask, with_room
from app.model.histogram import RunningScale
from app.model.items.state import ItemState
from app.model.ratings.filter import NEVER_US
from app.model.ratings.predictor import Predictor
from app.model.version import Model
from app.service.filters.catalogue import CatalogueFilter
from app.service.state.item_index import ItemIndex
from app.store import feed, items, models
from app.store.database import Transaction

_PEERS_PER_CATEGORY = 100


class ServingState:
    """Changes need the follower's lock; reads run beside them.

    Every array reaches one slot past the catalogue. That slot stands for an unknown item.
    """

    def __init__(self, version: int, model: Model, cursor: feed.Cursor) -> None:
        statistics = model.statistics
        self.version, self.model, self.cursor = version, model, cursor
        self.item_index = ItemIndex()
        self.item_filter = CatalogueFilter(self.item_index)
        self.ratings = RunningScale(statistics.ratings)
        self.predictor = Predictor(model.ratings, statistics.evidence_sums, self.ratings.scale)
        ranker, terms = model.ranker, model.ratings.items.means[:-1]
        self.item_state = ItemState(ranker.scales, ranker.items, model.trends, terms)
        self.item_events = statistics.item_events.copy()
        self.newest_us = statistics.newest_us
        self._slots = 0
        self._grow(len(statistics.item_events))

    @classmethod
    def load(cls, tx: Transaction) -> Self:
        """The active model, up to date. Call within a snapshot."""
        version = models.get_control(tx).active_version
        serving = cls(version, *models.load(tx, version))
        touched: set[str] = set()
        for page in items.all_without_metadata(tx):
            touched |= serving._index(page)
        serving._adopt(touched, [])
        for posted in feed.read(tx, serving.cursor, feed.ends(tx)):
            serving.apply(posted)
        return serving

    def follow(self, tx: Transaction) -> None:
        """Take in what has been committed since. Call within a snapshot."""
        for posted in feed.read(tx, self.cursor, feed.ends(tx)):
            if changed := posted.record.changed_items.tolist():
                self._adopt(self._index(items.without_metadata(tx, changed)), changed)
            self.apply(posted)

    def apply(self, posted: feed.Posted) -> None:
        """The next change record of a lane, all but its changes to the catalogue."""
        events, sign, evidence, _ = posted.record
        if events.size:
            self._grow(int(events.item.max()) + 1)
            self.item_state.add(events, sign)
            np.add.at(self.item_events, events.item, sign)
            self.newest_us = int(events.time_us.max(initial=self.newest_us, where=sign > 0))
            self.predictor.add(events.item, evidence)
            moved = events.item
            if self.ratings.add(events.rating, sign) and not self.model.ratings.is_trained:
                self.predictor.rescale(self.ratings.scale)
                moved = np.arange(self._slots)
            self._copy_biases(moved)
        self.cursor[posted.lane] = posted.position

    def moment(self, at_us: int | None, now_us: int) -> int:
        """The moment that a read is about."""
        if at_us is not None:
            return at_us
        return now_us if self.newest_us == NEVER_US else min(self.newest_us, now_us)

    def slots(self, item_ids: Iterable[str]) -> Ints:
        unknown, number = self.item_index.size, self.item_index.numbers.get
        return np.array([number(item_id, unknown) for item_id in item_ids], np.int64)

    def _grow(self, item_count: int) -> None:
        slots, before = item_count + 1, self._slots
        if slots > before:
            self.predictor.grow(slots)
            self.item_state.grow(slots)
            self.item_events = with_room(self.item_events, slots)
            self._copy_biases(np.arange(before, slots))
            self._slots = slots

    def _copy_biases(self, moved: Ints) -> None:
        self.item_state.rating_terms[moved, -1] = self.predictor.biases(moved)

    def _index(self, changed: Sequence[Item]) -> set[str]:
        self._grow(max(item.number for item in changed) + 1)
        return self.item_index.put(changed)

    def _adopt(self, touched: set[str], changed: list[int]) -> None:
        """Start the items that training never saw from the others in their categories."""
        if not touched or self.version == models.UNTRAINED:
            return
        orphans, changed_items = set(), np.array(changed, np.int64)
        orphans.update(changed_items[~self._was_trained(changed_items)].tolist())
        if len(orphans) < len(changed) or not changed:  # the peers themselves have changed
            for members in map(self.item_index.members, touched):
                orphans.update(members[~self._was_trained(members)].tolist())
        families = defaultdict(list)
        for item in orphans:
            families[self.item_index.categories[item]].append(item)
        peers_in = {name: self._peers(name) for name in set().union(*families)}
        for categories, family in families.items():
            peers = np.concatenate([np.zeros(0, np.int64), *map(peers_in.__getitem__, categories)])
            numbers = np.array(family)
            self.item_state.adopt(numbers, peers, self.predictor.adopt(numbers, peers))
            self._copy_biases(numbers)

    def _peers(self, category: str) -> Ints:
        members = self.item_index.members(category)
        trained = members[self._was_trained(members)]
        return trained[:: len(trained) // _PEERS_PER_CATEGORY + 1]

    def _was_trained(self, numbers: Ints) -> Mask:
        counts = self.model.statistics.item_events
        if not len(counts):
            return np.zeros(len(numbers), np.bool_)
        return (numbers < len(counts)) & (counts.take(numbers, mode="clip") > 0)
