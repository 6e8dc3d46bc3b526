"""Which items people come for, and which only fill a large basket."""

import numpy as np

from app.model.arrays import Floats32
from app.model.log import Log

PRIOR_EVENTS = 10.0


def measure_small_baskets(log: Log, item_count: int) -> Floats32:
    """(items,) The log of how much smaller than usual the visits are that hold each item."""
    sizes = np.diff(np.append(np.flatnonzero(log.opens_visit()), log.size))
    share = np.repeat(sizes**-0.5, sizes)
    found = np.bincount(log.events.item, share / share.mean(), item_count)
    usual = np.bincount(log.events.item, minlength=item_count)
    return np.log((found + PRIOR_EVENTS) / (usual + PRIOR_EVENTS)).astype(np.float32)
