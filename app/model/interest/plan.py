"""How large a filter a log supports, and how long to train it."""

from typing import NamedTuple

import numpy as np

DECAY_EPOCHS = 6
"""Weight decay forgets in about this many epochs, so that warm runs do not pile up overfitting."""
SMALLEST_SHARD = 256
"""With fewer targets than this, a thread mostly waits for the interpreter's lock."""


class Schedule(NamedTuple):
    targets: float
    """How many to train on, counting each time that one is drawn."""
    batch_size: int
    negatives: int
    rate: float
    """The highest learning rate. It falls to 0 over the second half of the targets or seconds."""
    decay: float
    seconds: float = np.inf

    def part(self, share: float, rate_share: float, seconds: float) -> "Schedule":
        return self._replace(
            targets=share * self.targets, rate=rate_share * self.rate, seconds=seconds
        )

    def shards(self, threads: int) -> int:
        """How many threads share a batch."""
        return max(1, min(threads, self.batch_size // SMALLEST_SHARD))


def dimensions_for(events: int) -> int:
    """32 for up to 140,000 events, and 96 from 700,000."""
    return 16 * int(np.clip(np.round(events**0.5 / 150), 2, 6))


def first_schedule(events: int, dimensions: int) -> Schedule:
    """For a fit from nothing. Small logs get few epochs: they gain little and retrain often."""
    epochs = float(np.clip(events / 12_000, 8, 18))
    batch_size, rate = 16 * dimensions, 0.05 / dimensions**0.5
    decay = batch_size / (rate * DECAY_EPOCHS * events)
    return Schedule(epochs * events, batch_size, 96 + 3 * dimensions, rate, decay)


def first_fit_seconds(events: int, threads: int) -> float:
    """By the cost of a target as measured on an x86 server."""
    dimensions = dimensions_for(events)
    schedule = first_schedule(events, dimensions)
    return schedule.targets * (3 + dimensions / 6) * 1e-6 / schedule.shards(threads)
