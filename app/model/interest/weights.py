"""The parameters as training moves them, and their conversion to and from a model."""

from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.interest.parameters import GAP_BINS, MARKS, InterestModel, Readout
from app.model.interest.reference import normalised

LOG_PROCESS_NOISE = (2.0, -1.5, -4.0, -8.0)
"""Where each filter starts: with a memory of about 1, 2, 7 and 50 events."""
EMBEDDING_SCALE = 0.03
AXES = 8


class Weights(NamedTuple):
    """Matrices, named as in `InterestModel`. The noises are logs, which keeps them positive."""

    embeddings: Floats32
    biases: Floats32
    """(items, 1)"""
    mark_embeddings: Floats32
    log_process_steps: Floats32
    """What each gap bin adds to the process noise of the bin before."""
    log_observation_noise: Floats32
    input_weights: Floats32
    gap_biases: Floats32
    output_weights: Floats32

    @property
    def process_noise(self) -> Floats32:
        return np.exp(self.log_process_steps).cumsum(axis=0)


def initial_weights(counts: Ints, dimensions: int, rng: np.random.Generator) -> Weights:
    """Random weights whose biases predict by popularity. `counts` are each item's events."""

    def normal(rows: int, columns: int, scale: float) -> Floats32:
        return rng.standard_normal((rows, columns), np.float32) * np.float32(scale)

    filters, hidden = len(LOG_PROCESS_NOISE), dimensions
    width = dimensions + 2 * hidden
    steps = np.array(LOG_PROCESS_NOISE) - np.log(GAP_BINS / 2)
    return Weights(
        embeddings=normal(len(counts), dimensions, EMBEDDING_SCALE),
        biases=np.log((counts[:, None] + 1) / (counts.sum() + 1)).astype(np.float32),
        mark_embeddings=np.zeros((MARKS, dimensions), np.float32),
        log_process_steps=np.tile(steps.astype(np.float32), (GAP_BINS, 1)),
        log_observation_noise=np.zeros((MARKS, filters), np.float32),
        input_weights=normal(filters * dimensions, width, (filters * dimensions) ** -0.5),
        gap_biases=np.tile(normal(1, width, 0.1), (GAP_BINS, 1)),
        output_weights=normal(hidden, dimensions, hidden**-0.5),
    )


def resumed_weights(model: InterestModel, counts: Ints, rng: np.random.Generator) -> Weights:
    """A copy of the model's weights. Items that it does not know start at random."""
    fresh = initial_weights(counts, model.dimensions, rng)
    known = np.flatnonzero(model.known[: len(counts)])
    fresh.biases[:] += np.median(model.biases[known] - fresh.biases[known, 0])
    fresh.biases[known, 0] = model.biases[known]
    fresh.embeddings[known] = model.embeddings[known]
    steps = np.diff(model.process_noise, axis=0, prepend=np.float32(0))
    return fresh._replace(
        mark_embeddings=model.mark_embeddings.copy(),
        log_process_steps=np.log(np.maximum(steps, np.float32(1e-12))),
        log_observation_noise=np.log(model.observation_noise),
        input_weights=model.readout.input_weights.copy(),
        gap_biases=model.readout.gap_biases.copy(),
        output_weights=model.readout.output_weights.copy(),
    )


def to_model(weights: Weights, counts: Ints, newest_us: int) -> InterestModel:
    """A copy for serving."""
    known = counts > 0
    observations = normalised(weights.embeddings[known] + weights.mark_embeddings[0])
    covariance = np.cov(observations.T, aweights=counts[known], ddof=0)
    axes = np.linalg.eigh(covariance).eigenvectors.T[::-1][:AXES]
    return InterestModel(
        embeddings=weights.embeddings * known[:, None],
        biases=(weights.biases[:, 0] - weights.biases[known].min()) * known,
        known=known,
        mark_embeddings=weights.mark_embeddings.copy(),
        process_noise=weights.process_noise,
        observation_noise=np.exp(weights.log_observation_noise),
        readout=Readout(
            weights.input_weights.copy(), weights.gap_biases.copy(), weights.output_weights.copy()
        ),
        axes=np.ascontiguousarray(axes, np.float32),
        events=int(counts.sum()),
        newest_us=newest_us,
    )
