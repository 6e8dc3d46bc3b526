"""EASE's prediction from the user's whole history, as a share of its best for them."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Sparse, Values

_GAIN = 10.0
"""The share counts in proportion up to about the inverse of this, and by its log beyond."""
_LEAST_BEST = 0.05


def compute(context: Context) -> list[Values]:
    ease, history = context.items.learned.ease, context.history
    if not (len(ease.items) and len(history.items)):
        return []
    weights = np.ones(len(history.items), np.float32)
    weights[-len(history.entries) :] = np.minimum(history.entries["count"], 1)
    scores = ease.scores(history.items, weights, context.size)
    scores[history.items[history.items < context.size]] = 0  # the repeat features speak for those
    items = np.flatnonzero(scores > 0)
    shares = scores[items] * (_GAIN / scores[items].max(initial=_LEAST_BEST))
    return [Sparse(items.astype(np.int32), np.log1p(shares).reshape(-1, 1))]


GROUP = FeatureGroup([Feature("ease", 1.0, floor=0.0)], compute, inherited=True)
