"""How much exposure an item gets that nobody has had yet, beside what its donors get.

It falls as the item waits in vain, and with the number of others that are waiting.
"""

import numpy as np

from app.model.arrays import Floats32
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values
from app.model.items.state import ItemState
from app.model.items.trends import LONG

FEATURES = (Feature("untouched", -0.3), Feature("untouched_wait", -1.0, ceiling=0.0))
_MAX_WAIT = 100.0


def compute(context: Context) -> list[Values]:
    if (table := context.items.remembered(_table)) is None:
        return []
    people = context.items.people(table.shape[1])  # which may be newer than the table
    return [PerItem(lambda items: table[:, items] * (people[items] == 0))]


def _table(items: ItemState, size: int) -> Floats32 | None:
    adopted = items.donors.items
    adopted = adopted[adopted < size - 1]
    untouched = adopted[items.people(size)[adopted] == 0]
    if not len(untouched):
        return None
    # In the people whom an average item would have had since this one came.
    learned, trends = max(float(items.is_learned.sum()), 1.0), items.trends
    per_us = trends.sums[LONG].sum() * np.log(2) / (items.scales.half_lives_us[LONG] * learned)
    waited = per_us * np.maximum(float(trends.newest_us) - items.born_us[untouched], 0)
    table = np.zeros((len(FEATURES), size), np.float32)
    table[0, untouched] = 1
    table[1, untouched] = np.log1p(np.minimum(waited / 3, _MAX_WAIT) + len(untouched) / learned)
    return table


GROUP = FeatureGroup(FEATURES, compute)
