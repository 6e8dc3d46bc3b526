"""The interest filter in plain numpy, an equation a function. `filter.py` is its fast twin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from app.model.arrays import Array, Ints
from app.model.interest.filter import EPSILON
from app.model.interest.parameters import GAP_EDGES_US, PRIOR_VARIANCE, InterestModel
from app.model.log import Events


class Posterior(NamedTuple):
    means: Array
    """(filters, dimensions)"""
    variances: Array
    """(filters,)"""


def gap_bin(gap_us: Ints | int) -> Ints:
    return np.asarray(np.searchsorted(GAP_EDGES_US, gap_us, side="right"))


def normalised(vectors: Array) -> Array:
    """Scaled to a root mean square of 1 along the last axis."""
    return np.asarray(vectors / np.sqrt(np.mean(vectors**2, axis=-1, keepdims=True) + EPSILON))


def observation(model: InterestModel, item: Ints | int, mark: Ints | int) -> Array:
    return normalised(model.embeddings[item] + model.mark_embeddings[mark])


def predict(model: InterestModel, posterior: Posterior, gap_us: int) -> Posterior:
    """A random walk keeps its mean, and gains variance once time has passed."""
    noise = model.process_noise[gap_bin(gap_us)] if gap_us > 0 else 0.0
    return Posterior(posterior.means, posterior.variances + noise)


def condition(model: InterestModel, predicted: Posterior, item: int, mark: int) -> Posterior:
    gains = predicted.variances / (predicted.variances + model.observation_noise[mark])
    innovations = observation(model, item, mark) - predicted.means
    means = predicted.means + gains[:, None] * innovations
    return Posterior(means, (1 - gains) * predicted.variances)


def filtered(model: InterestModel, events: Events, marks: Ints) -> Iterator[Posterior]:
    """The posterior after each of one user's events, whose items the model must know."""
    means = np.zeros((model.filters, model.dimensions))
    posterior = Posterior(means, np.full(model.filters, PRIOR_VARIANCE))
    gaps_us = np.diff(events.time_us, prepend=events.time_us[:1])
    for item, mark, gap_us in zip(events.item, marks, gaps_us, strict=True):
        posterior = condition(model, predict(model, posterior, gap_us), item, mark)
        yield posterior


def query(model: InterestModel, means: Array, gap_us: int) -> Array:
    readout = model.readout
    layer = means.ravel() @ readout.input_weights + readout.gap_biases[gap_bin(gap_us)]
    direct = layer[: model.dimensions]
    gate, value = np.split(layer[model.dimensions :], 2)
    return normalised(direct + (np.maximum(gate, 0) * value) @ readout.output_weights)
