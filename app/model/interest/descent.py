"""Stochastic gradient descent on one log, on several threads."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.interest.adam import Adam
from app.model.interest.batches import Examples
from app.model.interest.gradient import Forward, Rows
from app.model.interest.weights import Weights

DROPOUT = 0.2
WEIGHT_DECAY = 0.05
DECAYED = ("embeddings", "input_embeddings", "input_weights", "output_weights")
WARM_UP_STEPS = 20
SMALLEST_SHARD = 256
"""With fewer targets than this, a thread mostly waits for the interpreter's lock."""
DROPOUT_MASKS = 1024


class Schedule(NamedTuple):
    targets: int
    """How many to train on, counting each time that one is drawn."""
    batch_size: int
    negatives: int
    rate: float
    """The highest learning rate. It falls to 0 over the second half of the targets."""
    seconds: float
    """It falls sooner if this time would be overrun."""


def descend(
    weights: Weights,
    examples: Examples,
    odds: Floats,
    schedule: Schedule,
    threads: int,
    rng: np.random.Generator,
) -> Iterator[float]:
    """Train the weights in place, and yield the share that is done after each step.

    `odds` says how often to draw each window. Each thread takes a shard of the batch.
    """
    optimisers = {
        name: Adam(matrix, WEIGHT_DECAY if name in DECAYED else 0.0)
        for name, matrix in weights._asdict().items()
    }
    shards = max(1, min(threads, schedule.batch_size // SMALLEST_SHARD))
    groups = examples.draw(odds, schedule.batch_size // shards, rng)
    shard_rngs = rng.spawn(shards)
    kept = rng.random((DROPOUT_MASKS, weights.embeddings.shape[1])) >= DROPOUT
    masks = kept.astype(np.float32)

    def gradient(windows: Ints, rng: np.random.Generator) -> dict[str, Rows]:
        batch = examples.batch(windows, schedule.negatives, rng)
        dropout = masks.take(rng.integers(DROPOUT_MASKS, size=len(batch.items)), axis=0)
        return Forward(weights, batch, dropout).gradient()

    def move(name: str) -> None:
        optimisers[name].step([part[name] for part in parts], rate)

    steps, started_s = -(-schedule.targets // schedule.batch_size), time.monotonic()
    with ThreadPoolExecutor(shards) as pool:
        for step in range(steps):
            done = max(step / steps, (time.monotonic() - started_s) / schedule.seconds)
            if done >= 1:
                return
            rate = schedule.rate * min(1, (step + 1) / WARM_UP_STEPS) * min(1, 2 * (1 - done))
            parts = list(pool.map(gradient, [next(groups) for _ in range(shards)], shard_rngs))
            list(pool.map(move, optimisers))
            yield done
