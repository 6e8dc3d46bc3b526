"""How much an item has been taken up, lately and ever. See `LiveTrends.describe`."""

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values

FEATURES = (
    Feature("trend_now", 0.15, floor=0.0),
    Feature("trend_short", 0.1, floor=0.0),
    Feature("trend_medium", 0.15),
    Feature("trend_long", 0.3),
    Feature("popularity", 0.1),
    Feature("established", 0.5, floor=0.0),
    Feature("surge", 0.5, floor=0.0),
    Feature("age", 0.0, ceiling=0.0),
)


def compute(context: Context) -> list[Values]:
    return [PerItem(lambda items: context.items.trends.table[:, items])]


GROUP = FeatureGroup(FEATURES, compute, inherited=True)
