"""The two parts of a predicted rating that differ between items, in standard deviations."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values

FEATURES = (Feature("item_rating", 0.5, floor=0.05), Feature("personal_rating", 1.0, floor=0.1))


def compute(context: Context) -> list[Values]:
    terms = context.items.rating_terms
    bias, personal = queries = np.zeros((2, terms.shape[1]), np.float32)
    bias[-1], personal[:-1] = 1, context.taste
    return [DotProducts(queries, terms)]


GROUP = FeatureGroup(FEATURES, compute)
