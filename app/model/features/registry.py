"""Every group of features. To add one, write its file and name it here."""

from app.model.features import (
    cooccurrence,
    embeddings,
    item_bias,
    novelty,
    popularity_match,
    ratings,
    repeats,
    trends,
)

GROUPS = (
    trends.GROUP,
    novelty.GROUP,
    item_bias.GROUP,
    ratings.GROUP,
    embeddings.GROUP,
    popularity_match.GROUP,
    cooccurrence.GROUP,
    repeats.GROUP,
)
FEATURES = tuple(feature for group in GROUPS for feature in group.features)
