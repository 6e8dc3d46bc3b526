"""EASE's prediction from the user's whole history: as it is, and its logarithm."""

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values

FEATURES = (Feature("ease", 0.0), Feature("ease_log", 0.5, floor=0.0))
_GAIN = 30.0


def compute(context: Context) -> list[Values]:
    ease, history = context.items.learned.ease, context.history
    if not (len(ease.items) and len(history.items)):
        return []
    weights = np.ones(len(history.items), np.float32)
    weights[-len(history.entries) :] = np.minimum(history.entries["count"], 1)
    scores = ease.scores(history.items, weights, context.size)

    def columns(items: Ints | slice) -> Floats32:
        return np.array([scores[items], np.log1p(_GAIN * np.maximum(scores[items], 0))])

    return [PerItem(columns)]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
