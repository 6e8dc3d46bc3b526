"""Scores for the whole catalogue, from one matrix that follows events."""

from collections.abc import Sequence

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.log import Events
from app.model.ranking.interest import Interest
from app.model.ranking.neighbours import Ints32
from app.model.ranking.peers import add_weighted, look_up
from app.model.ranking.personal import describe
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.signals import (
    ITEM,
    ITEM_RATING,
    NEAR,
    NEW_ITEM,
    NEW_SURGE,
    PEER,
    PROFILE,
    SMALL_BASKETS,
    SURGE,
    TASTE,
    TREND,
)
from app.model.ranking.trends import LiveTrends, Trends


class Scorer:
    """One process's serving state. Changes need a lock; reads may run beside them.

    Each item is a column of its own signals, its rating factors and its vector, so that most of
    a list is one product.
    """

    def __init__(self, ranker: Ranker, trends: Trends, terms: RatingTerms) -> None:
        self._ranker = ranker
        self._trends = LiveTrends(ranker.scales, trends)
        vectors = ranker.affinity.vectors
        self._factors = slice(ITEM.stop, ITEM.stop + terms.factors.shape[1])
        self._vectors = slice(self._factors.stop, self._factors.stop + vectors.shape[1])
        count = max(len(trends.born), len(vectors), len(terms.offsets), len(terms.factors))
        self._trends.reserve(count)
        self._storage = np.zeros((self._vectors.stop, count), np.float32)
        self._storage[NEW_ITEM] = ranker.affinity.unknown(count)
        self._storage[ITEM_RATING, : len(terms.offsets)] = terms.offsets
        self._storage[SMALL_BASKETS, : len(vectors)] = ranker.affinity.small_baskets
        self._storage[self._factors, : len(terms.factors)] = terms.factors.T
        self._storage[self._vectors, : len(vectors)] = vectors.T
        self._refresh_trends()
        self._matrix = self._storage[:, :count]
        self.rating_weight = float(ranker.usual_weights[TASTE][0])
        """Log-odds for each standard deviation of a user's own part of the predicted rating."""

    @property
    def item_count(self) -> int:
        return int(self._matrix.shape[1])

    def grow(self, item_count: int) -> None:
        """Make room for items that nothing is known of."""
        if item_count <= self.item_count:
            return
        capacity = self._storage.shape[1]
        if item_count > capacity:
            larger = item_count + item_count // 8 + 64
            self._trends.reserve(larger)
            storage = np.pad(self._storage, ((0, 0), (0, larger - capacity)))
            storage[NEW_ITEM, capacity:] = 1
            storage[TREND, capacity:] = self._trends.signals(np.arange(capacity, larger))
            self._storage = storage
        self._matrix = self._storage[:, :item_count]

    def add(self, events: Events, sign: Floats) -> None:
        """Count events in the trends (sign 1), or take them back (sign -1)."""
        self.grow(int(events.item.max(initial=-1)) + 1)
        strength, liking = self._ranker.scales.pulls(events)
        self._trends.add(events.item, events.time_us, sign * strength * liking)
        if self._trends.is_stale:
            self._refresh_trends()
        else:
            self._write_trends(events.item, self._trends.signals(events.item))

    def _refresh_trends(self) -> None:
        self._trends.settle()
        self._write_trends(slice(None), self._trends.signals(np.arange(self._storage.shape[1])))

    def _write_trends(self, items: Ints | slice, signals: Floats32) -> None:
        self._storage[TREND, items] = signals
        self._storage[NEW_SURGE, items] = self._storage[NEW_ITEM, items] * signals[SURGE]

    def set_offsets(self, items: Ints, offsets: Floats) -> None:
        """Replace these items' `RatingTerms.offsets`."""
        self._matrix[ITEM_RATING, items] = offsets

    def adopt(self, items: Ints, peers: Ints, factors: Floats) -> None:
        """Place items that the fit did not see among their peers, such as their category."""
        self.grow(int(items.max()) + 1)
        self._matrix[self._factors, items] = factors[:, None]
        directions = self.directions(peers)
        known = directions[directions.any(axis=1)]
        self._matrix[self._vectors, items] = known.mean(axis=0)[:, None] if len(known) else 0

    def scores(self, interest: Interest, taste: Floats, at_us: int, repeat: bool) -> Floats32:
        """(items,) Log-odds, up to a constant. Without `repeat`, the caller must still leave out
        the user's own items."""
        personal = describe(self._ranker, self._trends, interest, at_us, repeat)
        weights = (personal.situation @ self._ranker.weights).astype(np.float32)
        query = np.concatenate(
            (weights[: ITEM.stop], weights[TASTE] * taste, weights[PROFILE] @ personal.profiles),
            dtype=np.float32,
        )
        query[NEW_ITEM] += weights[NEAR] @ personal.usual_near
        scores: Floats32 = query @ self._matrix
        add_weighted(personal.peers, weights[PEER], self._storage, scores)
        _add_sparse(personal.items, personal.near, personal.own, weights[NEAR.start :], scores)
        return scores

    def score_item(
        self, item: int, interests: Sequence[Interest], tastes: Floats, at_us: int
    ) -> Floats:
        """(users,) One item's score as a discovery. All get the average user's weights, since
        scores under different weights do not compare."""
        weights, column = self._ranker.usual_weights, self._matrix[:, item].copy()
        scores = weights[: ITEM.stop] @ column[: ITEM.stop] + weights[TASTE] * (
            tastes @ column[self._factors]
        )
        peer = np.empty((PEER.stop - PEER.start, 1), np.float32)
        for user, interest in enumerate(interests):
            personal = describe(self._ranker, self._trends, interest, at_us, False)
            look_up(personal.peers, column.reshape(-1, 1), peer)
            scores[user] += (
                weights[PROFILE] @ personal.profiles @ column[self._vectors]
                + weights[NEAR] @ personal.usual_near * column[NEW_ITEM]
                + weights[PEER] @ peer[:, 0]
                + (personal.near[personal.items == item] @ weights[NEAR]).sum()
            )
        return scores

    def similarities(self, item: int) -> Floats32:
        """(items,) Cosines with the item's vector; less for an adopted item whose peers differ."""
        return np.asarray(self.directions(np.array([item]))[0] @ self._matrix[self._vectors])

    def directions(self, items: Ints) -> Floats32:
        """(items, dimensions) Of unit length, or zero where nothing is known."""
        matrix = self._matrix
        inside = items < matrix.shape[1]
        vectors = np.zeros((len(items), self._vectors.stop - self._vectors.start), np.float32)
        vectors[inside] = matrix[self._vectors, items[inside]].T
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
        return vectors


@kernel
def _add_sparse(
    items: Ints32, near: Floats32, own: Floats32, weights: Floats32, scores: Floats32
) -> None:
    for k in range(len(items)):
        item = np.uint32(items[k])
        if item < len(scores):
            extra = weights[0] * near[k, 0] + weights[1] * near[k, 1]
            for c in range(own.shape[1] if k < len(own) else 0):
                extra += weights[2 + c] * own[k, c]
            scores[item] += extra
