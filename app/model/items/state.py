"""Everything that features read of items: one model's, brought up to date by later events."""

import numpy as np

from app.model.arrays import Array, Floats, Floats32, Ints, with_room
from app.model.items.learned import LearnedItems
from app.model.items.trends import LiveTrends, Trends
from app.model.log import Events
from app.model.scales import Scales


class ItemState:
    """Changes need a lock; reads may run beside them, and must stay below the `size` they saw."""

    def __init__(
        self, scales: Scales, learned: LearnedItems, trends: Trends, rating_terms: Array
    ) -> None:
        self.scales, self.learned = scales, learned
        self.trends = LiveTrends(scales, trends)
        self.rating_terms: Floats32 = rating_terms.astype(np.float32)
        """(items, factors + 1) Each item's rating factors, then its bias."""
        self.embeddings = learned.embeddings.copy()
        self.is_learned = (np.diff(learned.cooccurrence.starts) > 0).astype(np.float32)
        """1 for an item that had co-occurred with another at the retrain."""
        self.size = 0
        self.grow(max(len(trends.born), len(self.embeddings), len(rating_terms)))

    def grow(self, item_count: int) -> None:
        """Make room for items that nothing is known of."""
        if item_count > self.size:
            self.trends.grow(item_count)
            self.rating_terms = with_room(self.rating_terms, item_count)
            self.embeddings = with_room(self.embeddings, item_count)
            self.is_learned = with_room(self.is_learned, item_count)
            self.size = item_count

    def add(self, events: Events, sign: Floats) -> None:
        """Count events (sign 1), or take them back (sign -1)."""
        self.grow(int(events.item.max(initial=-1)) + 1)
        self.trends.add(events.item, events.time_us, sign * self.scales.event_weights(events))

    def adopt(self, items: Ints, peers: Ints, factors: Floats) -> None:
        """Place items that the retrain did not see among their peers, such as their category."""
        self.rating_terms[items, :-1] = factors
        known = self.embeddings[peers[self.is_learned[peers] > 0]]
        self.embeddings[items] = known.mean(axis=0) if len(known) else 0

    def directions(self, items: Ints) -> Floats32:
        """(items, dimensions) Their embeddings at unit length, or zero where nothing is known."""
        found = self.embeddings[items]
        return np.asarray(found / np.maximum(np.linalg.norm(found, axis=1, keepdims=True), 1e-12))
