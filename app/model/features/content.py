"""The cosine of an item's TF-IDF vector with averages of those of the user's items."""

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import Values

FEATURES = (
    Feature("reads_like_latest", 3.0, floor=0.0),
    Feature("reads_like_recent", 5.0, floor=1.0),
    Feature("reads_like_disliked", -3.0, ceiling=-1.0),
)


def compute(context: Context) -> list[Values]:
    vectors = context.items.content.vectors
    if not (len(context.recent) and vectors.postings.documents):
        return []
    return [vectors.query(context.recent, context.attention)]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
