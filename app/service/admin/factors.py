"""What the active model's factors mean, in terms of the catalogue."""

from collections import defaultdict

import numpy as np
from typing_extensions import TypedDict

from app.model.arrays import Floats, Ints
from app.model.interest.trajectory import project_items
from app.service.core import Service
from app.service.state.item_index import ItemIndex
from app.service.tastes import Source, default_source, event_components, event_filter

_KNOWN_ITEMS = 2000
_ITEMS_AT_AN_END = 3
_CATEGORIES = 30


class Example(TypedDict):
    item_id: str
    title: str | None


class Factor(TypedDict):
    """`low` and `high` are the items at its two ends. `spread` is the standard deviation of the
    items' loadings, and `origin` the taste that prefers neither end."""

    name: str
    origin: float
    spread: float
    low: list[Example]
    high: list[Example]


class Category(TypedDict):
    """`loadings` times a user's taste, less the origins, is how much they like it, beside the
    average item."""

    name: str
    loadings: list[float]


class Factors(TypedDict):
    """Of the 2,000 items with most events, and their 30 commonest categories. A loading is for
    each unit of taste: from ratings in rating points, and from events such that an item scores
    about 1 with a user who has had nothing else."""

    model_version: int
    source: Source
    factors: list[Factor]
    categories: list[Category]


def describe(service: Service, source: Source | None) -> Factors:
    serving = service.follower.catch_up()
    model, item_index = serving.model.ratings, serving.item_index
    events = serving.model.statistics.item_events[: item_index.size]
    by_fame = np.argsort(-events, kind="stable")[: np.count_nonzero(events)]
    items = by_fame[~np.isin(by_fame, list(item_index.deleted))][:_KNOWN_ITEMS]
    source = source or default_source(serving)
    if source == "ratings":
        names = [f"taste_{n + 1}" for n in range(model.factors)]
        positions = model.items.means[model.items.rows(items), :-1]
    else:
        interest = event_filter(serving.model.ranker)
        names, items = event_components(interest), items[interest.knows(items)]
        positions = project_items(interest, items)
    if not positions.size:
        return Factors(model_version=serving.version, source=source, factors=[], categories=[])

    centre = positions.mean(axis=0)
    if source == "ratings":
        origins, loadings = np.zeros_like(centre), model.scale.sd * (positions - centre)
    else:
        origins, loadings = centre, (positions - centre) / (positions.var(axis=0).sum() or 1)
    factors = [
        Factor(
            name=name,
            origin=origin,
            spread=float(column.std()),
            low=_examples(item_index, items[np.argsort(column)]),
            high=_examples(item_index, items[np.argsort(-column)]),
        )
        for name, origin, column in zip(names, origins.tolist(), loadings.T, strict=True)
    ]
    return Factors(
        model_version=serving.version,
        source=source,
        factors=factors,
        categories=_categories(item_index, items, loadings),
    )


def _examples(item_index: ItemIndex, items: Ints) -> list[Example]:
    return [
        Example(item_id=item_index.ids[n], title=item_index.titles[n])
        for n in items[:_ITEMS_AT_AN_END]
    ]


def _categories(item_index: ItemIndex, items: Ints, loadings: Floats) -> list[Category]:
    rows = defaultdict(list)
    for row, item in enumerate(items.tolist()):
        for name in item_index.categories[item]:
            rows[name].append(row)
    commonest = sorted(rows, key=lambda name: (-len(rows[name]), name))[:_CATEGORIES]
    return [
        Category(name=name, loadings=loadings[rows[name]].mean(axis=0).tolist())
        for name in commonest
    ]
