"""How much more or less an item is taken than is usual where it was shown. See `item_biases`.

The fit never sees it, so its weight stays 1: the log's next events would reward being shown.
"""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values


def compute(context: Context) -> list[Values]:
    biases = context.items.learned.biases
    return [DotProducts(np.ones((1, 1), np.float32), biases[:, None])] if len(biases) else []


GROUP = FeatureGroup([Feature("item_bias", 1.0)], compute)
