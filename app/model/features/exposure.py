"""How much exposure an item gets that nobody has had yet, beside what its donors get.

It falls as the item waits in vain, and with the number of others that are waiting.
"""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Sparse, Values
from app.model.items.trends import LONG

FEATURES = (Feature("untouched", -0.3), Feature("untouched_wait", -1.0, ceiling=0.0))
_MAX_WAIT = 100.0


def compute(context: Context) -> list[Values]:
    items, adopted = context.items, context.items.donors.items
    adopted = adopted[adopted < context.size]
    untouched = adopted[items.people(context.size)[adopted] == 0]
    if not len(untouched):
        return []
    # In the people whom an average item would have had since this one came.
    learned, trends = max(float(items.is_learned.sum()), 1.0), items.trends
    per_us = trends.sums[LONG].sum() * np.log(2) / (items.scales.half_lives_us[LONG] * learned)
    waited = per_us * np.maximum(float(trends.newest_us) - items.born_us[untouched], 0)
    values = np.ones((len(untouched), 2), np.float32)
    values[:, 1] = np.log1p(np.minimum(waited / 3, _MAX_WAIT) + len(untouched) / learned)
    return [Sparse(untouched.astype(np.int32), values)]


GROUP = FeatureGroup(FEATURES, compute)
