"""What a retrain learns of items from the log, beside their rating factors."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats32
from app.model.items.cooccurrence import Cooccurrence, count_cooccurrence
from app.model.items.embeddings import learn_embeddings
from app.model.items.stickiness import measure_stickiness
from app.model.log import Log
from app.model.scales import Scales


class LearnedItems(NamedTuple):
    embeddings: Floats32
    """(items, dimensions) Of unit length, or zero for an item that co-occurs with no other."""
    cooccurrence: Cooccurrence
    stickiness: Floats32
    """(items,) See `measure_stickiness`."""
    biases: Floats32
    """(items,) Log-odds that hold for every user; or empty."""

    @classmethod
    def empty(cls) -> Self:
        none = np.zeros(0, np.float32)
        return cls(np.zeros((0, 0), np.float32), Cooccurrence.empty(), none, none)

    @classmethod
    def learn(cls, log: Log, scales: Scales, item_count: int, random: np.random.Generator) -> Self:
        strength, liking = scales.strength_and_liking(log.events)
        weight = (np.minimum(strength, 1) * liking).astype(np.float32)
        cooccurrence = count_cooccurrence(log, weight, item_count)
        embeddings = learn_embeddings(log, weight, item_count, random)
        embeddings[np.diff(cooccurrence.starts) == 0] = 0
        stickiness = measure_stickiness(log, item_count)
        return cls(embeddings, cooccurrence, stickiness, np.zeros(0, np.float32))
