"""An item's SVD embedding times averages of those of the user's items."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values, rows_or_zeros

FEATURES = (
    Feature("like_latest", 1.0, floor=0.0),
    Feature("like_recent", 1.0, floor=0.0),
    Feature("like_disliked", -2.0, ceiling=-0.5),
    Feature("like_history", 1.0, floor=0.1),
)


def compute(context: Context) -> list[Values]:
    items = context.items
    if not len(context.recent):
        return []
    # A model of format 1 was fitted without the user's newer items in the averages.
    own = items.learned.embeddings if items.learned.is_format_1 else items.embeddings
    averages, profile = np.empty((4, own.shape[1]), np.float32), context.history.profile
    np.matmul(context.attention.T, rows_or_zeros(own, context.recent), out=averages[:3])
    np.divide(profile[:-1], profile[-1] + 1, out=averages[3])
    return [DotProducts(averages, items.embeddings)]


GROUP = FeatureGroup(FEATURES, compute)
