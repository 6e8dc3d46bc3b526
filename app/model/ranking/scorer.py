"""Scores for the whole catalogue, from one matrix that follows events."""

from collections.abc import Sequence

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.log import Events
from app.model.ranking.interest import Interest
from app.model.ranking.personal import describe
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.signals import ITEM, ITEM_RATING, NEAR, NEW_ITEM, OWN, PROFILE, TASTE, TREND
from app.model.ranking.trends import LiveTrends, Trends


class Scorer:
    """One process's serving state. Changes need a lock; reads may run beside them."""

    def __init__(self, ranker: Ranker, trends: Trends, terms: RatingTerms) -> None:
        self._ranker = ranker
        self._trends = LiveTrends(ranker.scales, trends)
        vectors = ranker.affinity.vectors
        self._factors = slice(ITEM.stop, ITEM.stop + terms.factors.shape[1])
        self._vectors = slice(self._factors.stop, self._factors.stop + vectors.shape[1])
        count = max(len(trends.first_us), len(vectors), len(terms.offsets), len(terms.factors))
        self._trends.reserve(count)
        self._storage = np.zeros((self._vectors.stop, count), np.float32)
        self._storage[TREND] = self._trends.signals(slice(None))
        self._storage[NEW_ITEM] = ranker.affinity.unknown(count)
        self._storage[ITEM_RATING, : len(terms.offsets)] = terms.offsets
        self._storage[self._factors, : len(terms.factors)] = terms.factors.T
        self._storage[self._vectors, : len(vectors)] = vectors.T
        self._matrix = self._storage[:, :count]
        self.rating_weight = float(ranker.usual_weights[TASTE][0])

    @property
    def item_count(self) -> int:
        return int(self._matrix.shape[1])

    def grow(self, item_count: int) -> None:
        if item_count <= self.item_count:
            return
        capacity = self._storage.shape[1]
        if item_count > capacity:
            larger = item_count + item_count // 8 + 64
            self._trends.reserve(larger)
            self._storage = np.pad(self._storage, ((0, 0), (0, larger - capacity)))
            self._storage[NEW_ITEM, capacity:] = 1
        self._matrix = self._storage[:, :item_count]

    def add(self, events: Events, sign: Floats) -> None:
        self.grow(int(events.item.max(initial=-1)) + 1)
        self._trends.add(events, sign)
        if self._trends.is_stale:
            self._trends.settle()
            self._storage[TREND] = self._trends.signals(slice(None))
        else:
            self._storage[TREND, events.item] = self._trends.signals(events.item)

    def set_offsets(self, items: Ints, offsets: Floats) -> None:
        self._matrix[ITEM_RATING, items] = offsets

    def adopt(self, item: int, peers: Ints, factors: Floats) -> None:
        self.grow(item + 1)
        self._matrix[self._factors, item] = factors
        directions = self.directions(peers)
        known = directions[directions.any(axis=1)]
        self._matrix[self._vectors, item] = known.mean(axis=0) if len(known) else 0

    def scores(self, interest: Interest, taste: Floats, at_us: int, repeat: bool) -> Floats32:
        personal = describe(self._ranker, interest, at_us, repeat)
        weights = (personal.situation @ self._ranker.weights).astype(np.float32)
        query = np.concatenate(
            (weights[: ITEM.stop], weights[TASTE] * taste, weights[PROFILE] @ personal.profiles),
            dtype=np.float32,
        )
        scores: Floats32 = query @ self._matrix
        extra = personal.near @ weights[NEAR]
        extra[: len(personal.own)] += personal.own @ weights[OWN]
        inside = personal.items < len(scores)
        scores[personal.items[inside]] += extra[inside]
        return scores

    def score_item(
        self, item: int, interests: Sequence[Interest], tastes: Floats, at_us: int
    ) -> Floats:
        weights, column = self._ranker.usual_weights, self._matrix[:, item]
        scores = weights[: ITEM.stop] @ column[: ITEM.stop] + weights[TASTE] * (
            tastes @ column[self._factors]
        )
        for user, interest in enumerate(interests):
            personal = describe(self._ranker, interest, at_us, False)
            scores[user] += weights[PROFILE] @ personal.profiles @ column[self._vectors]
            scores[user] += (personal.near[personal.items == item] @ weights[NEAR]).sum()
        return scores

    def similarities(self, item: int) -> Floats32:
        vectors = self._matrix[self._vectors]
        return np.asarray(self.directions(np.array([item]))[0] @ vectors)

    def directions(self, items: Ints) -> Floats32:
        matrix = self._matrix
        inside = items < matrix.shape[1]
        vectors = np.zeros((len(items), self._vectors.stop - self._vectors.start), np.float32)
        vectors[inside] = matrix[self._vectors, items[inside]].T
        vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
        return vectors
