"""Whether an item is newer than the model, and surging."""

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values
from app.model.items.trends import SURGE

FEATURES = (Feature("new_item", 0.0), Feature("new_item_surge", 1.0, floor=0.0))


def compute(context: Context) -> list[Values]:
    def columns(items: Ints | slice) -> Floats32:
        is_new = 1 - context.items.is_learned[items]
        return np.array([is_new, is_new * context.items.trends.table[SURGE, items]])

    return [PerItem(columns, context.items.unlearned)]


GROUP = FeatureGroup(FEATURES, compute)
