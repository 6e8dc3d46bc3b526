"""How large a filter a log supports, and how long to train it.

No clock is read: a budget in seconds becomes a number of steps, so a busy machine takes longer
and learns the same model.
"""

import math
from typing import NamedTuple

import numpy as np

DECAY_EPOCHS = 6
"""Weight decay forgets in about this many epochs, so that warm runs do not pile up overfitting."""
SMALLEST_SHARD = 256
"""With fewer targets than this, a thread mostly waits for the interpreter's lock."""


class Schedule(NamedTuple):
    steps: int
    batch_size: int
    """How many targets a step has."""
    shards: int
    """How many threads share them."""
    negatives: int
    rate: float
    """The highest learning rate. It falls to 0 over the second half of the steps."""
    decay: float
    step_s: float
    """What a step is expected to take."""

    @property
    def targets(self) -> int:
        return self.steps * self.batch_size

    @property
    def seconds(self) -> float:
        return self.steps * self.step_s

    def part(self, share: float, rate_share: float) -> "Schedule":
        return self._replace(steps=math.ceil(share * self.steps), rate=rate_share * self.rate)


def dimensions_for(events: int) -> int:
    """32 for up to 140,000 events, and 96 from 700,000."""
    return 16 * int(np.clip(np.round(events**0.5 / 150), 2, 6))


def first_schedule(events: int, dimensions: int, *, budget_s: float, threads: int) -> Schedule:
    """For a fit from nothing. Small logs get few epochs: they gain little and retrain often."""
    epochs = float(np.clip(events / 12_000, 8, 18))
    batch_size, rate = 16 * dimensions, 0.05 / dimensions**0.5
    shards = max(1, min(threads, batch_size // SMALLEST_SHARD))
    step_s = _target_seconds(dimensions) * batch_size / shards
    return Schedule(
        steps=math.ceil(min(epochs * events / batch_size, budget_s / step_s)),
        batch_size=batch_size,
        shards=shards,
        negatives=96 + 3 * dimensions,
        rate=rate,
        decay=batch_size / (rate * DECAY_EPOCHS * events),
        step_s=step_s,
    )


def _target_seconds(dimensions: int) -> float:
    """The cost of training on one target, as measured on an AMD EPYC core with AVX2."""
    return (3 + dimensions / 6) * 1e-6
