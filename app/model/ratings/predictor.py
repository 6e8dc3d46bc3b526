"""The ratings that are served: the frozen model, and what items have shown since it was trained."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints, with_room
from app.model.content.donors import Donors
from app.model.log import Events
from app.model.ratings.calibration import Uncalibrated
from app.model.ratings.filter import Forecasts, RatingStates, forecast
from app.model.ratings.item_bias import (
    Evidence,
    Windows,
    as_moves,
    follow,
    is_news,
    moves_by_sums,
    rows_of,
)
from app.model.ratings.item_dynamics import ItemDynamics, Paths, Rates, past_offsets
from app.model.ratings.parameters import Items, RatingModel, Scale

_SHRINKAGE = 3.0
"""Untrained, an average counts half once it rests on this many ratings."""


class Ratings(NamedTuple):
    rating: Floats
    sd: Floats


def with_moves(
    model: RatingModel,
    items: Ints,
    moves: Floats,
    mean: Floats,
    variance: Floats,
    sensitivity: Floats,
) -> Uncalibrated:
    """The filter's forecasts, plus how the items' biases and their variances have moved."""
    bias = model.items.means[model.items.rows(items), -1] + moves[0]
    variance = np.maximum(variance + moves[1], variance / 2)
    return Uncalibrated(mean + moves[0], variance, sensitivity * bias)


def calibrated(model: RatingModel, forecast: Uncalibrated) -> Ratings:
    mean, variance = model.calibration.apply(forecast)
    return Ratings(model.scale.restore(mean), model.scale.sd * np.sqrt(variance))


class Predictor:
    """Changes need a lock; reads may run beside them. Items must be below the last `grow`."""

    def __init__(self, model: RatingModel, evidence_sums: Floats, running: Scale) -> None:
        """`evidence_sums` is (2, items): precisions, and values weighted by them."""
        self._model, self._running = model, running
        self._sums, self._moves = evidence_sums.copy(), np.zeros((2, 0))
        self._windows = Windows()
        self.grow(max(evidence_sums.shape[1], len(model.items.means)))
        self.rescale(running)

    def grow(self, item_count: int) -> None:
        if item_count > self._moves.shape[1]:
            self._moves = with_room(self._moves, item_count, axis=1)
            self._sums = with_room(self._sums, self._moves.shape[1], axis=1)
            rows = self._model.items.rows(np.arange(self._moves.shape[1] + 1))
            self._model = replace(
                self._model, items=Items._make(a[rows] for a in self._model.items)
            )

    def add(self, events: Events, evidence: Evidence) -> None:
        if not (counts := evidence.precision != 0).any():
            return
        (value, precision), scale = evidence, self._model.scale
        if self._model.is_trained:  # imports pass outliers on as they are
            value = np.clip(value, scale.low - 3 * scale.sd, scale.high + 3 * scale.sd)
        is_new = counts & is_news(self._model, events)
        rows = rows_of(self._model, events.time_us, value, precision)
        self._windows.add(events.item[is_new], rows[:, is_new])
        np.add.at(self._sums[0], events.item, precision * ~is_new)
        np.add.at(self._sums[1], events.item, precision * ~is_new * value)
        self._track(np.unique(events.item))

    def rescale(self, running: Scale) -> None:
        """Only an untrained model goes by the running scale."""
        self._running = running
        if not self._model.is_trained:
            self._track(np.arange(self._moves.shape[1]))

    def adopt(self, items: Ints, neighbours: Ints) -> Floats:
        """Start items that training never saw from the average of their neighbours, if any."""
        means = self._model.items.means
        start: Floats = means[neighbours].mean(axis=0) if len(neighbours) else means[-1]
        means[items] = start
        self._track(items)
        return start[:-1]

    def inherit(self, items: Ints, donors: Donors) -> Floats:
        """Start items that training never saw from their donors, or else from the prior.

        Returns the factors of those that have donors.
        """
        means = self._model.items.means
        means[items] = means[-1]
        means[donors.items] = donors.blend(means)
        self._track(items)
        return means[donors.items, :-1]

    def _track(self, items: Ints) -> None:
        if self._model.is_trained:
            self._moves[:, items] = self._moves_of(items)
        else:
            precision, weighted = self._sums[:, items]
            share = np.maximum(precision, 0) / (np.abs(precision) + _SHRINKAGE)
            self._moves[0, items] = share * self._deviation(weighted / np.maximum(precision, 1e-9))

    def _moves_of(self, items: Ints) -> Floats:
        moves = moves_by_sums(self._model, items, *self._sums[:, items])
        if series := self._windows.series(items):
            moves = as_moves(self._model, items, follow(self._model, items, moves, series).last)
        return moves

    def _deviation(self, average: Floats) -> Floats:
        scale = self._running
        return scale.standardise(average) if scale.sd > 0 else np.zeros_like(average)

    def biases(self, items: Ints) -> Floats:
        return np.asarray(self._model.items.means[:, -1][items] + self._moves[0][items])

    def predict(self, state: RatingStates, items: Ints) -> Ratings:
        """For one user, whose state has been projected to the moment in question."""
        return self._serve(items, *forecast(self._model, state, items), state.sensitivity[0, :1])

    def serve(self, items: Ints, forecasts: Forecasts) -> Ratings:
        """What would be served now, given the filter's forecasts for these items."""
        return self._serve(items, forecasts.mean, forecasts.variance, forecasts.sensitivity)

    def _serve(self, items: Ints, mean: Floats, variance: Floats, sensitivity: Floats) -> Ratings:
        moves = self._moves.take(items, axis=1)
        if not self._model.is_trained:
            return self._serve_averages(mean, variance - self._model.noise.variance, moves[0])
        return calibrated(
            self._model, with_moves(self._model, items, moves, mean, variance, sensitivity)
        )

    def _serve_averages(self, average: Floats, variance: Floats, item_bias: Floats) -> Ratings:
        """Before training: two shrunk averages. The user's rests on `1 / variance` ratings."""
        scale = self._running
        user_bias = self._deviation(average) / (1 + _SHRINKAGE * np.maximum(variance, 0))
        sd = scale.sd or max(abs(scale.mean) / 4, 1.0)
        return Ratings(scale.restore(user_bias + item_bias), np.full(len(average), sd))

    def order_scores(self, state: RatingStates, item_count: int) -> Floats:
        """A number for each item that rises with this user's predicted rating, in one product."""
        gain = 1 + self._model.calibration.sensitivity * state.sensitivity[0, 0]
        weights = np.append(state.mean[0, : self._model.factors], gain)
        scores = self._model.items.means[:item_count] @ weights
        return np.asarray(scores + gain * self._moves[0, :item_count])

    def item_variances(self, state: RatingStates, item_count: int) -> Floats:
        """The variance that each item's own posterior adds to its rating."""
        weights = np.append(state.mean[0, : self._model.factors] ** 2, 1.0)
        variances = self._model.items.variances[:item_count] @ weights
        return np.asarray(variances + self._moves[1, :item_count])


def load_kernels() -> None:
    """Compile or load the kernels that an untrained model never calls."""
    none, zero = np.zeros(0), np.zeros(1)
    dynamics = ItemDynamics(Rates(), Paths(np.zeros(1, np.int64), none, none), zero, zero, 1.0)
    model = replace(RatingModel.untrained(), cold_ratings=1, item_dynamics=dynamics)
    rating = Events.of(np.zeros(1, np.int64), np.ones(1, np.int64), zero, np.ones(1))
    past_offsets(dynamics, rating)
    Predictor(model, np.zeros((2, 0)), Scale()).add(rating, Evidence(zero, np.ones(1)))
