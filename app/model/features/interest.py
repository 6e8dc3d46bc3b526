"""The interest filter's log-odds for an item: the part that is the user's, and the item's own."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import DotProducts, Values
from app.model.interest.filter import InterestState, query

FEATURES = (Feature("interest", 0.3, floor=0.0), Feature("interest_bias", 0.0))
_OF_BIAS = np.array([[0], [1]], np.float32)


def compute(context: Context) -> list[Values]:
    model = context.items.learned.interest
    if not context.history.interest:
        return []
    queries = np.zeros((2, model.dimensions), np.float32)
    state = InterestState.from_bytes(model, context.history.interest)
    queries[0] = query(model, state, context.at_us)
    biases = DotProducts(_OF_BIAS, model.biases[:, None])
    return [DotProducts(queries, context.items.interest_embeddings), biases]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
