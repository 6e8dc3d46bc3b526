"""The ratings that are served: the frozen model, and what items have shown since it was trained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.ratings.filter import Beliefs, forecast
from app.model.ratings.live import Evidence, track_offsets
from app.model.ratings.parameters import Items, RatingModel, Scale

_SHRINKAGE = 3.0
"""Untrained, an average counts half once it rests on this many ratings."""


class Ratings(NamedTuple):
    rating: Floats
    sd: Floats


class Predictor:
    """Changes need a lock; reads may run beside them. Items must be below the last `grow`."""

    def __init__(self, model: RatingModel, evidence_sums: Floats, running: Scale) -> None:
        """`evidence_sums` is (2, items): precisions, and values weighted by them."""
        self._model = model
        self._running = running
        self._sums = np.zeros((2, 0))
        self._moves = np.zeros((2, 0))
        self._reserve(max(evidence_sums.shape[1], len(model.items.means) - 1))
        self._sums[:, : evidence_sums.shape[1]] = evidence_sums
        self.rescale(running)

    def grow(self, item_count: int) -> None:
        if item_count > self._sums.shape[1]:
            self._reserve(item_count + item_count // 8 + 64)

    def _reserve(self, capacity: int) -> None:
        room = ((0, 0), (0, capacity - self._sums.shape[1]))
        self._sums, self._moves = np.pad(self._sums, room), np.pad(self._moves, room)
        rows = self._model.items.rows(np.arange(capacity + 1))
        self._model = replace(self._model, items=Items._make(a[rows] for a in self._model.items))

    def add(self, items: Ints, evidence: Evidence) -> None:
        """Evidence with a negative precision is taken back."""
        value, scale = evidence.value, self._model.scale
        if self._model.is_trained:  # imports pass absurd ratings on as they are
            value = np.clip(value, scale.low - 3 * scale.sd, scale.high + 3 * scale.sd)
        np.add.at(self._sums[0], items, evidence.precision)
        np.add.at(self._sums[1], items, evidence.precision * value)
        self._track(items)

    def rescale(self, running: Scale) -> None:
        """Only an untrained model goes by the running scale."""
        self._running = running
        if not self._model.is_trained:
            self._track(np.arange(self._sums.shape[1]))

    def adopt(self, items: Ints, peers: Ints) -> Floats:
        """Start items that training never saw from the average of their peers, if any."""
        means = self._model.items.means
        start: Floats = means[peers].mean(axis=0) if len(peers) else means[-1]
        means[items] = start
        self._track(items)
        return start[:-1]

    def _track(self, items: Ints) -> None:
        precision, weighted = self._sums[:, items]
        if self._model.is_trained:
            self._moves[:, items] = track_offsets(self._model, items, precision, weighted)
        else:
            share = np.maximum(precision, 0) / (np.abs(precision) + _SHRINKAGE)
            self._moves[0, items] = share * self._deviation(weighted / np.maximum(precision, 1e-9))

    def _deviation(self, average: Floats) -> Floats:
        scale = self._running
        return scale.standardise(average) if scale.sd > 0 else np.zeros_like(average)

    def offsets(self, items: Ints) -> Floats:
        offsets: Floats = self._model.items.means[:, -1][items] + self._moves[0][items]
        return offsets

    def predict(self, belief: Beliefs, items: Ints) -> Ratings:
        """For one user, whose belief has been projected to the moment in question."""
        return self.serve(items, *forecast(self._model, belief, items), belief.contrast[0, :1])

    def serve(self, items: Ints, mean: Floats, variance: Floats, contrast: Floats) -> Ratings:
        """From the filter's forecasts for these items."""
        shift, widening = self._moves.take(items, axis=1)
        if not self._model.is_trained:
            return self._serve_averages(mean, variance - self._model.noise.variance, shift)
        scale, calibration = self._model.scale, self._model.calibration
        mean, variance = mean + shift, np.maximum(variance + widening, variance / 2)
        return Ratings(
            scale.restore(calibration.mean(mean, contrast * self.offsets(items))),
            scale.sd * np.sqrt(calibration.variance(mean, variance)),
        )

    def _serve_averages(self, average: Floats, variance: Floats, item_offset: Floats) -> Ratings:
        """The user's average rests on `1 / variance` ratings."""
        scale = self._running
        user_offset = self._deviation(average) / (1 + _SHRINKAGE * np.maximum(variance, 0))
        sd = scale.sd or max(abs(scale.mean) / 4, 1.0)
        return Ratings(scale.restore(user_offset + item_offset), np.full(len(average), sd))

    def order_scores(self, belief: Beliefs, item_count: int) -> Floats:
        """A number for each item that rises with this user's predicted rating, in one product."""
        gain = 1 + self._model.calibration.contrast * belief.contrast[0, 0]
        weights = np.append(belief.mean[0, : self._model.factors], gain)
        scores: Floats = self._model.items.means[:item_count] @ weights
        scores += gain * self._moves[0, :item_count]
        return scores

    def item_variances(self, belief: Beliefs, item_count: int) -> Floats:
        """The variance that each item's own posterior adds to its rating."""
        weights = np.append(belief.mean[0, : self._model.factors] ** 2, 1.0)
        item_variances: Floats = self._model.items.variances[:item_count] @ weights
        item_variances += self._moves[1, :item_count]
        return item_variances
