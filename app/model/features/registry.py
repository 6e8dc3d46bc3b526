"""Every group of features. To add one, write its file and name it here."""

from app.model.features import (
    content,
    cooccurrence,
    ease,
    embeddings,
    exposure,
    interest,
    item_bias,
    novelty,
    popularity_match,
    ratings,
    repeats,
    together,
    trends,
    worth,
)

GROUPS = (
    trends.GROUP,
    novelty.GROUP,
    item_bias.GROUP,
    ratings.GROUP,
    embeddings.GROUP,
    popularity_match.GROUP,
    cooccurrence.GROUP,
    together.GROUP,
    ease.GROUP,
    interest.GROUP,
    content.GROUP,
    exposure.GROUP,
    worth.GROUP,
    repeats.GROUP,
)
FEATURES = tuple(feature for group in GROUPS for feature in group.features)
