"""The user's own past with an item, for lists that allow repeats."""

import numpy as np

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Sparse, Values, rows_or_zeros
from app.model.history import HABIT_DECAY
from app.model.items.trends import AGE, MEDIUM, POPULARITY

FEATURES = (
    Feature("repeat", 0.0),
    Feature("repeat_count", 0.5),
    Feature("repeat_visits", 0.0),
    Feature("repeat_habit", 0.0),
    Feature("repeat_just_now", 0.0),
    Feature("repeat_trend", 0.0),
    Feature("repeat_popularity", 0.0),
    Feature("repeat_near", 0.0),
    Feature("repeat_stickiness", 0.0),
    Feature("repeat_missed", 0.0),
    Feature("repeat_age", 0.0),
    Feature("repeat_count_trend", 0.0),
    Feature("repeat_chances", 0.0),
    Feature("repeat_frequency", 0.0),
    Feature("repeat_wait", 0.0),
    Feature("repeat_loyalty", 0.0),
    Feature("repeat_type", 0.5, floor=0.0),
    Feature("repeat_latest", 0.0),
    Feature("repeat_disliked", -10.0, ceiling=-8.0),
)


def compute(context: Context) -> list[Values]:
    items, entries = context.items, context.history.entries
    if not (context.repeat and len(entries)):
        return []
    own = context.history.items[-len(entries) :]
    numbers = own.astype(np.int64)
    trends, count = items.trends.describe(numbers), np.log(entries["count"] + 0.1)
    visits = entries["last_visit"][-1]
    missed = visits - entries["last_visit"]
    wait = np.maximum(float(context.at_us) - entries["last_us"], 0) / items.scales.usual_gap_us
    is_disliked = entries["rating"] < items.dislike_below
    by_name = {
        "repeat": 1,
        "repeat_count": count,
        "repeat_visits": np.log(visits),
        "repeat_habit": np.sqrt(entries["habit"] * HABIT_DECAY**missed),
        "repeat_just_now": 1 / (1 + 4 * wait),
        "repeat_trend": trends[MEDIUM],
        "repeat_popularity": trends[POPULARITY],
        "repeat_near": Sparse(*context.cooccurring).at(numbers)[1],
        "repeat_stickiness": rows_or_zeros(items.learned.stickiness, numbers),
        "repeat_missed": np.log1p(missed),
        "repeat_age": trends[AGE],
        "repeat_count_trend": count * (trends[MEDIUM] - trends[POPULARITY]),
        "repeat_chances": np.log1p(visits - entries["first_visit"]),
        "repeat_frequency": np.minimum(entries["count"] / (visits + 1), 1),
        "repeat_wait": np.log1p(np.minimum(wait, 100)),
        "repeat_loyalty": np.log(entries["count"].mean() + 0.1),
        "repeat_type": items.scales.types.conversion[entries["slot"]],
        "repeat_latest": missed == 0,
        "repeat_disliked": is_disliked,
    }
    values = np.empty((len(own), len(FEATURES)), np.float32)
    for column, feature in enumerate(FEATURES):
        values[:, column] = by_name[feature.name]
    if not items.learned.is_format_1:  # which has no weight for a dislike
        values[is_disliked, :-1] = 0  # a bad review is no sign of a habit
    return [Sparse(own, values)]


GROUP = FeatureGroup(FEATURES, compute)
