"""Which items people come back to: milk is bought again, and a kettle is not."""

import numpy as np

from app.model.arrays import Floats, Floats32, Ints
from app.model.compiled import kernel
from app.model.log import Log

RETURNS_POWER = 0.7
"""Returns to an item grow as this power of the visits that the user has made since meeting it."""
PRIOR_RETURNS = 10.0


def measure_stickiness(log: Log, item_count: int) -> Floats32:
    """(items,) The log of each item's returns over those that its users' habits would give."""
    returns, expected = _count_returns(log.starts, log.events.item, log.events.time_us, item_count)
    return np.log((returns + PRIOR_RETURNS) / (expected + PRIOR_RETURNS)).astype(np.float32)


@kernel
def _count_returns(
    starts: Ints, item: Ints, time_us: Ints, item_count: int
) -> tuple[Floats, Floats]:
    returns, expected = np.zeros(item_count), np.zeros(item_count)
    times, chances = np.zeros(item_count), np.zeros(item_count)
    met = np.empty(item_count, np.int32)
    for user in range(len(starts) - 1):
        count, later_visits = 0, 0.0
        for e in range(starts[user + 1] - 1, starts[user] - 1, -1):
            later_visits += count > 0 and time_us[e] < time_us[e + 1]
            if times[item[e]] == 0:
                met[count] = item[e]
                count += 1
            times[item[e]] += 1
            chances[item[e]] = later_visits
        all_returns = starts[user + 1] - starts[user] - count
        all_chances = 0.0
        for k in range(count if all_returns else 0):
            chances[met[k]] **= RETURNS_POWER
            all_chances += chances[met[k]]
        for k in range(count):
            i = met[k]
            if all_chances > 0:
                returns[i] += times[i] - 1
                expected[i] += all_returns * chances[i] / all_chances
            times[i] = 0
    return returns, expected
