"""Stochastic gradient descent on one log, on several threads."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.interest.adam import Adam
from app.model.interest.batches import Examples
from app.model.interest.gradient import Forward, Rows
from app.model.interest.plan import Schedule
from app.model.interest.weights import Weights

DECAYED = ("embeddings", "input_weights", "output_weights")
WARM_UP_STEPS = 20


def descend(
    weights: Weights, examples: Examples, odds: Floats, schedule: Schedule, rng: np.random.Generator
) -> Iterator[float]:
    """Train the weights in place, and yield the share that is done after each step.

    `odds` says how often to draw each window. Each thread takes a shard of the batch.
    """
    optimisers = {
        name: Adam(matrix, schedule.decay if name in DECAYED else 0.0)
        for name, matrix in weights._asdict().items()
    }
    shards = schedule.shards
    groups = examples.draw(odds, schedule.batch_size // shards, rng)
    shard_rngs = rng.spawn(shards)

    def gradient(windows: Ints, rng: np.random.Generator) -> dict[str, list[Rows]]:
        batch = examples.batch(windows, schedule.negatives, rng)
        return Forward(weights, batch, rng).gradient()

    def move(name: str) -> None:
        optimisers[name].step([rows for part in parts for rows in part[name]], rate)

    with ThreadPoolExecutor(shards) as pool:
        for step in range(schedule.steps):
            done = step / schedule.steps
            rate = schedule.rate * min(1, (step + 1) / WARM_UP_STEPS) * min(1, 2 * (1 - done))
            parts = list(pool.map(gradient, [next(groups) for _ in range(shards)], shard_rngs))
            list(pool.map(move, optimisers))
            yield done
