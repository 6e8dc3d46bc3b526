"""How often meeting an item leads to the events that the site values. See `TypeTrends.worth`."""

from app.model.arrays import Floats32
from app.model.features.context import Context
from app.model.features.feature import Feature, FeatureGroup
from app.model.features.values import PerItem, Values
from app.model.items.state import ItemState


def compute(context: Context) -> list[Values]:
    worth = context.items.remembered(_table)
    return [] if worth is None else [PerItem(lambda items: worth[None, items])]


def _table(items: ItemState, size: int) -> Floats32 | None:
    return items.type_trends.worth(items.people(size))


GROUP = FeatureGroup([Feature("worth", 1.0, floor=1.0)], compute, inherited=True)
