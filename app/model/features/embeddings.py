"""An item's SVD embedding times averages of those of the user's items."""

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.compiled import kernel
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values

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
    own = items.learned.embeddings if items.learned.content is None else items.embeddings
    averages = _averages(context.recent, context.attention, context.history.profile, own)
    return [DotProducts(averages, items.embeddings)]


@kernel
def _averages(
    recent: Ints, attention: Floats32, profile: Floats32, embeddings: Floats32
) -> Floats32:
    """`attention.T @ embeddings[recent]`, and below it the profile over its weight."""
    averages = np.zeros((4, embeddings.shape[1]), np.float32)
    for k, item in enumerate(recent):
        for c in range(3 if item < len(embeddings) else 0):
            for d in range(embeddings.shape[1]):
                averages[c, d] += attention[k, c] * embeddings[item, d]
    for d in range(embeddings.shape[1]):
        averages[3, d] = profile[d] / (profile[-1] + 1)
    return averages


GROUP = FeatureGroup(FEATURES, compute)
