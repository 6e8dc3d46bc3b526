"""How the items' biases move, and what they were in the past. `bias_filter` states the model."""

from typing import NamedTuple

import numpy as np

from app.domain.values import DAY_US
from app.model.arrays import Floats, Ints
from app.model.compiled import kernel
from app.model.log import Events

DAYS_PER_US = 1 / DAY_US
NEVER_DAY = -1e9
_TOLERANCE = 0.05
"""A stored path is within this of the smoothed one, in standardised ratings."""


class Rates(NamedTuple):
    """Per day."""

    diffusion: float = 0.0
    jump_rate: float = 0.0


class Paths(NamedTuple):
    """What the biases were in the past, less what they were last, as step functions."""

    starts: Ints
    """(items + 1,) Item `i` owns the steps `starts[i]:starts[i + 1]`. Later items have none."""
    until_day: Floats
    """Each step's last moment. An item's steps are in order of time."""
    offset: Floats

    @classmethod
    def through(cls, starts: Ints, day: Floats, offset: Floats) -> "Paths":
        """Keeps few of these points: an item that stood still has no step.

        >>> Paths.through(np.array([0, 4]), np.arange(4.0), np.array([2.01, 2, 0.01, 0]))
        Paths(starts=array([0, 1]), until_day=array([1.]), offset=array([2.]))
        """
        ends = _step_ends(starts, offset)
        return cls(np.searchsorted(ends, starts), day[ends], offset[ends])


class ItemDynamics(NamedTuple):
    rates: Rates
    paths: Paths
    last_day: Floats
    """(items + 1,) Of the item's last rating in training, or `NEVER_DAY`, as in the last row."""
    added_variance: Floats
    """(items + 1,) How much less sure its bias then was than if it had stood still."""
    max_precision: float
    """Of one user's evidence on an item."""


def past_offsets(dynamics: ItemDynamics | None, events: Events) -> Floats:
    """The item's bias at the time of each event, less the bias that the model holds."""
    if dynamics is None:
        return np.zeros(events.size)
    return _look_up(*dynamics.paths, events.item, events.time_us)


@kernel
def _step_ends(starts: Ints, offset: Floats) -> Ints:
    """Going back in time, a step begins wherever the offset has left the tolerance."""
    is_end = np.zeros(len(offset), np.bool_)
    for item in range(len(starts) - 1):
        level = 0.0
        for row in range(starts[item + 1] - 1, starts[item] - 1, -1):
            if abs(offset[row] - level) > _TOLERANCE:
                is_end[row], level = True, offset[row]
    return np.flatnonzero(is_end)


@kernel
def _look_up(starts: Ints, until_day: Floats, offset: Floats, item: Ints, time_us: Ints) -> Floats:
    """Compiled twin of `np.searchsorted` within each item's steps."""
    found = np.zeros(len(item))
    for n in range(len(item)):
        if item[n] < len(starts) - 1:
            low, high, day = starts[item[n]], starts[item[n] + 1], time_us[n] * DAYS_PER_US
            while low < high:
                middle = (low + high) // 2
                if until_day[middle] < day:
                    low = middle + 1
                else:
                    high, found[n] = middle, offset[middle]
    return found
