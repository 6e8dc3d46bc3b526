"""How often an item comes right after the user's latest items, and around their recent ones."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Sparse, Values

FEATURES = (Feature("after_latest", 0.3, floor=0.0), Feature("near_recent", 0.5, floor=0.0))


def compute(context: Context) -> list[Values]:
    """An item that the retrain did not learn gets the mean over those that it did."""
    items, (neighbours, values) = context.items, context.cooccurring
    if not len(neighbours):
        return []
    mean = np.ones(len(values), np.float32) @ values / (len(items.learned.embeddings) or np.inf)
    imputed = PerItem(lambda which: mean[:, None] * (1 - items.is_learned[which]), items.unlearned)
    return [Sparse(neighbours, values), imputed]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
