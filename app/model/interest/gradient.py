"""The sampled softmax loss of a batch, and its gradient by backpropagation through the filters.

A name that starts with `d_` is the loss's derivative by the rest of the name.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints, Mask
from app.model.compiled import kernel
from app.model.interest.batches import Batch
from app.model.interest.filter import EPSILON, normalise
from app.model.interest.parameters import PRIOR_VARIANCE
from app.model.interest.weights import Weights

INPUT_DROPOUT, MEANS_DROPOUT, HIDDEN_DROPOUT = 0.1, 0.1, 0.2


class Rows(NamedTuple):
    """Part of a matrix's gradient: `values[n]` adds to the row `rows[n]`."""

    rows: Ints
    values: Floats32


class Filtered(NamedTuple):
    """The filters' pass over a batch's observed events."""

    observations: Floats32
    """(events, dimensions)"""
    factors: Floats32
    """(events,) What normalised each observation."""
    gains: Floats32
    """(events, filters)"""
    means: Floats32
    """(events + 1, filters, dimensions) After each event. The last row is the prior's."""


class Forward:
    """A batch's losses, and what their gradient needs. Without `rng` there is no dropout."""

    def __init__(
        self, weights: Weights, batch: Batch, rng: np.random.Generator | None = None
    ) -> None:
        self.weights, self.batch = weights, batch
        dimensions = weights.embeddings.shape[1]

        inputs = weights.embeddings.take(batch.items, axis=0)
        inputs += weights.mark_embeddings.take(batch.marks, axis=0)
        self.input_mask = _drop_out(inputs, INPUT_DROPOUT, rng)
        self.noise = np.exp(weights.log_observation_noise)[batch.marks]
        drift = weights.process_noise[batch.gaps] * batch.drifts[:, None]
        self.filtered = Filtered(inputs, *_filter(inputs, batch.opens, drift, self.noise))

        self.means = self.filtered.means[batch.sources].reshape(len(batch.sources), -1)
        self.means_mask = _drop_out(self.means, MEANS_DROPOUT, rng)
        layer = self.means @ weights.input_weights
        layer += weights.gap_biases[batch.target_gaps]
        gate, self.value = np.hsplit(layer[:, dimensions:], 2)
        self.gate = np.maximum(gate, 0)
        self.gate_mask = _drop_out(self.gate, HIDDEN_DROPOUT, rng)
        self.hidden = self.gate * self.value
        self.queries = layer[:, :dimensions] + self.hidden @ weights.output_weights
        self.factors = 1 / np.sqrt(_dots(self.queries, self.queries) / dimensions + EPSILON)
        self.queries *= self.factors

        self.positives = weights.embeddings[batch.targets]
        self.negatives = weights.embeddings[batch.negatives]
        target_scores = _dots(self.queries, self.positives) + weights.biases[batch.targets]
        # Each negative's odds against the target, capped far below overflow.
        self.odds = self.queries @ self.negatives.T
        self.odds += weights.biases[batch.negatives, 0] + batch.corrections
        self.odds -= target_scores
        np.exp(self.odds.clip(-40, 40, out=self.odds), out=self.odds)
        self.odds *= batch.allowed
        self.total_odds = self.odds @ np.ones(len(batch.negatives), np.float32)
        self.losses = np.log1p(self.total_odds)

    def gradient(self) -> dict[str, list[Rows]]:
        """Of the losses' sum, weighted by the targets' values; by the names in `Weights`."""
        weights, batch = self.weights, self.batch
        dimensions = weights.embeddings.shape[1]

        shares = (batch.values / (1 + self.total_odds))[:, None]
        d_target_scores = -shares * self.total_odds[:, None]

        d_queries = shares * (self.odds @ self.negatives) + d_target_scores * self.positives
        d_queries -= self.queries * (_dots(d_queries, self.queries) / dimensions)
        d_queries *= self.factors
        d_hidden = d_queries @ weights.output_weights.T
        d_gate = d_hidden * self.value * (self.gate > 0) * self.gate_mask
        d_layer = np.hstack([d_queries, d_gate, d_hidden * self.gate])
        d_means = d_layer @ weights.input_weights.T
        d_means *= self.means_mask
        d_means = d_means.reshape(len(d_layer), -1, dimensions)

        d_inputs, d_drift, d_noise = _filter_backward(
            self.filtered, batch.opens, self.noise, batch.sources, d_means
        )
        d_inputs *= self.input_mask
        # A step of the process noise counts in its own gap bin and in every longer one.
        steps = np.exp(weights.log_process_steps)
        includes = (np.arange(len(steps))[:, None] <= batch.gaps) & batch.drifts
        return {
            "embeddings": [
                Rows(batch.targets, d_target_scores * self.queries),
                Rows(batch.negatives, self.odds.T @ (shares * self.queries)),
                Rows(batch.items, d_inputs),
            ],
            "biases": [
                Rows(batch.targets, d_target_scores),
                Rows(batch.negatives, self.odds.T @ shares),
            ],
            "mark_embeddings": [Rows(batch.marks, d_inputs)],
            "log_process_steps": _all_rows(steps * (includes @ d_drift)),
            "log_observation_noise": [Rows(batch.marks, d_noise * self.noise)],
            "input_weights": _all_rows(self.means.T @ d_layer),
            "gap_biases": [Rows(batch.target_gaps, d_layer)],
            "output_weights": _all_rows(self.hidden.T @ d_queries),
        }


def _drop_out(values: Floats32, rate: float, rng: np.random.Generator | None) -> Floats32 | float:
    """Apply dropout in place, and return the mask that did it."""
    if rng is None:
        return 1.0
    masks = _masks(values.shape[1], rate)
    mask = masks.take(rng.integers(len(masks), size=len(values)), axis=0)
    values *= mask
    return mask


@lru_cache(maxsize=8)
def _masks(width: int, rate: float) -> Floats32:
    """Rows to draw from, which is far cheaper than drawing each entry."""
    kept = np.random.default_rng(0).random((1024, width)) >= rate
    return np.asarray(kept / kept.mean(axis=0), np.float32)


def _all_rows(values: Floats32) -> list[Rows]:
    return [Rows(np.arange(len(values)), values)]


def _dots(left: Floats32, right: Floats32) -> Floats32:
    """The products of matching rows, as a column."""
    return np.asarray(np.einsum("ij,ij->i", left, right))[:, None]


@kernel
def _filter(
    inputs: Floats32, opens: Mask, drift: Floats32, noise: Floats32
) -> tuple[Floats32, Floats32, Floats32]:
    """Normalises the inputs in place, and returns the other fields of `Filtered`."""
    (events, dimensions), filters = inputs.shape, noise.shape[1]
    factors = np.empty(events, np.float32)
    gains = np.empty((events, filters), np.float32)
    means = np.empty((events + 1, filters, dimensions), np.float32)
    means[events] = 0
    for event in range(events):
        observation = inputs[event]
        factors[event] = normalise(observation)
        before = events if opens[event] else event - 1
        for f in range(filters):
            variance = PRIOR_VARIANCE if opens[event] else gains[before, f] * noise[before, f]
            variance += drift[event, f]
            gains[event, f] = variance / (variance + noise[event, f])
            gain, old, new = gains[event, f], means[before, f], means[event, f]
            for d in range(dimensions):
                new[d] = old[d] + gain * (observation[d] - old[d])
    return factors, gains, means


@kernel
def _filter_backward(
    filtered: Filtered, opens: Mask, noise: Floats32, sources: Ints, d_means: Floats32
) -> tuple[Floats32, Floats32, Floats32]:
    """The derivatives by `_filter`'s inputs, drift and noise, from those by the targets' means."""
    observations, factors, gains, means = filtered
    (events, dimensions), filters = observations.shape, noise.shape[1]
    d_inputs = np.zeros((events, dimensions), np.float32)
    d_drift = np.zeros((events, filters), np.float32)
    d_noise = np.zeros((events, filters), np.float32)
    d_mean = np.zeros((filters, dimensions), np.float32)
    target = len(sources) - 1
    for event in range(events - 1, -1, -1):
        while target >= 0 and (sources[target] == event or sources[target] < 0):
            if sources[target] == event:
                for f in range(filters):
                    for d in range(dimensions):
                        d_mean[f, d] += d_means[target, f, d]
            target -= 1

        before = events if opens[event] else event - 1
        is_last = event == events - 1 or opens[event + 1]
        observation, d_input = observations[event], d_inputs[event]
        for f in range(filters):
            gain, old, d_new = gains[event, f], means[before, f], d_mean[f]
            kept = np.float32(0 if opens[event] else 1 - gain)
            d_variance = np.float32(0) if is_last else d_drift[event + 1, f]
            d_gain = d_variance * noise[event, f]
            for d in range(dimensions):
                d_gain += d_new[d] * (observation[d] - old[d])
                d_input[d] += gain * d_new[d]
                # Denormal numbers are slow, so a derivative that has died away is dropped.
                d_new[d] = kept * d_new[d] if abs(d_new[d]) > np.float32(1e-12) else np.float32(0)
            d_drift[event, f] = d_gain * (1 - gain) ** 2 / noise[event, f]
            d_noise[event, f] = gain * (d_variance - d_gain * (1 - gain) / noise[event, f])

        along = np.float32(0)
        for d in range(dimensions):
            along += d_input[d] * observation[d]
        along, factor = along / np.float32(dimensions), factors[event]
        for d in range(dimensions):
            d_input[d] = factor * (d_input[d] - along * observation[d])
    return d_inputs, d_drift, d_noise
