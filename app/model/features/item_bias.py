"""A learned number for each item, the same for every user."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values


def compute(context: Context) -> list[Values]:
    biases = context.items.learned.biases
    return [DotProducts(np.ones((1, 1), np.float32), biases[:, None])] if len(biases) else []


GROUP = FeatureGroup([Feature("item_bias", 0.0)], compute)
