"""How often an item is taken in one sitting with those of the user's present one."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Sparse, Values
from app.model.votes import SITTING_US

FEATURES = (Feature("together_lately", 0.2, floor=0.0), Feature("together_ever", 0.0, floor=0.0))
_GAIN = 100.0


def compute(context: Context) -> list[Values]:
    times_us = context.history.entries["last_us"][: -len(context.recent) - 1 : -1]
    if not (count := np.count_nonzero(times_us >= context.at_us - SITTING_US)):
        return []
    weights = _GAIN * context.attention[:count, [1, 1]]
    others, sums = context.items.together.any_type.around(
        context.recent[:count], np.ascontiguousarray(weights), own_power=0.5, other_power=0
    )
    return [Sparse(others, np.log1p(sums, out=sums))]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
