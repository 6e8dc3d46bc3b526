"""Reads the models that release 0.1.0 stored, which have format 1."""

import numpy as np

from app.model.event_types import EventTypes
from app.model.interest.parameters import InterestModel
from app.model.items.cooccurrence import SHRINKAGE
from app.model.items.ease import Ease
from app.model.items.trends import POPULARITY
from app.model.ranking.ordering import Ordering
from app.model.ratings import upgrade as ratings
from app.model.records import Arrays, leaves, renamed

_PATHS = {
    "census": "statistics",
    "trends": "trends.overall",
    "ranker.affinity.vectors": "ranker.items.embeddings",
    "ranker.affinity.neighbours": "ranker.items.cooccurrence",
    "ranker.affinity.stickiness": "ranker.items.stickiness",
    # The feature `small_baskets` was a number for each item, so `item_bias` can carry it.
    "ranker.affinity.small_baskets": "ranker.items.biases",
    "ranker.usual_situation": "ranker.weights.average_shares",
}
_COLUMNS = """
    trend_now trend_short trend_medium trend_long popularity established surge age
    new_item new_item_surge item_rating item_bias personal_rating
    like_latest like_recent like_history
    as_popular_as_latest as_popular_as_recent as_old_as_latest as_old_as_recent
    after_latest near_recent
    repeat repeat_count repeat_visits repeat_habit repeat_just_now repeat_trend repeat_popularity
    repeat_near repeat_stickiness repeat_missed repeat_age repeat_count_trend repeat_chances
"""
"""The features whose weights format 1 stored as the columns of one matrix."""


def from_format_1(arrays: Arrays) -> Arrays:
    arrays = renamed(ratings.from_format_1(arrays), _PATHS)
    # The two segments of users in a basket are new, and get no share while `basket_share` is 0.
    for name, weights in zip(_COLUMNS.split(), arrays.pop("ranker.weights").T, strict=True):
        arrays[f"ranker.weights.by_feature.{name}"] = np.pad(weights, (0, 2))
    shares = "ranker.weights.average_shares"
    arrays[shares] = np.pad(arrays[shares], (0, 2))
    added = {
        "scales": {"weight_power": 1.0, "basket_share": 0.0, "types": EventTypes.none()},
        "items": {"ease": Ease.empty(), "interest": InterestModel.none()},
        "ordering": Ordering.default(),
    }
    return _with_counts(arrays) | dict(leaves(added, "ranker."))


def _with_counts(arrays: Arrays) -> Arrays:
    """Format 1 stored co-occurrence already divided by the two items' popularity."""
    table = "ranker.items.cooccurrence."
    starts, others = arrays[table + "starts"], arrays[table + "items"]
    people = arrays["trends.overall.sums"][POPULARITY, : len(starts) - 1].astype(np.float32)
    root = np.sqrt(people + SHRINKAGE)
    both = np.repeat(root, np.diff(starts)) * root[others]
    counts = arrays.pop(table + "closeness") * both[:, None]
    return arrays | {table + "counts": counts, table + "people": people}
