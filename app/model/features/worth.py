"""How often meeting an item leads to the events that the site values. See `TypeTrends.worth`."""

from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values


def compute(context: Context) -> list[Values]:
    worth = context.items.type_trends.worth(context.items.people(context.size))
    return [] if worth is None else [PerItem(lambda items: worth[None, items])]


GROUP = FeatureGroup([Feature("worth", 1.0, floor=1.0)], compute, inherited=True)
