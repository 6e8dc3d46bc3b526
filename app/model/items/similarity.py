"""How like one item the others are, and which of them are still being taken up."""

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.items.cooccurrence import SHRINKAGE
from app.model.items.state import ItemState
from app.model.items.trends import NOW, POPULARITY

_EMBEDDING, _CONTENT, _COOCCURRENCE = 0.6, 0.4, 0.4
"""The weights of the three cosines."""
_FEW_PEOPLE = 3.0
"""An embedding that rests on this many people counts half."""
_LEAST = 1e-3
_PRIOR_PEOPLE, _STEEPNESS = 0.3, 2.0


def similarities(items: ItemState, item: int, item_count: int) -> Floats32:
    """(items,) Minus infinity where nothing says that the two are alike."""
    own, scores = np.array([item]), np.zeros(item_count, np.float32)
    query = items.content.vectors.query(own, np.ones((1, 1), np.float32))
    query.add_to(scores, np.array([_CONTENT], np.float32))

    people = items.neighbours.people[:item_count]
    is_adopted = items.is_learned[:item_count] == 0
    support = np.where(is_adopted, 0.5, people / (people + _FEW_PEOPLE))
    cosines = items.embeddings[:item_count] @ items.directions(own)[0]
    scores += _EMBEDDING * np.sqrt(support[item] * support) * np.maximum(cosines, 0)

    others, counts = items.neighbours.shared(item, item_count)
    lengths = np.sqrt((people[item] + SHRINKAGE) * (people[others] + SHRINKAGE))
    scores[others] += _COOCCURRENCE * counts[:, 1] / lengths
    return np.where(scores > _LEAST, scores * liveness(items, item_count), -np.inf).astype("f4")


def liveness(items: ItemState, item_count: int) -> Floats:
    """(items,) Near 1, but small for an item that has had its day on a site where items do.

    It is an item's recent count over what it would have if it were as fresh as the items now being
    taken up, raised to a power that grows with the turnover: how far the recent counts of all items
    are from their popularity.
    """
    counts = items.trends.counts(item_count)
    recent, ever = counts[NOW], np.maximum(counts[POPULARITY], 1e-9)
    if recent.sum() <= 0:
        return np.ones(item_count)
    turnover = np.abs(recent / recent.sum() - ever / ever.sum()).sum() / 2
    expected = ever * np.average(recent / ever, weights=recent)
    ratio = (recent + _PRIOR_PEOPLE) / (expected + _PRIOR_PEOPLE)
    return np.asarray(np.minimum(ratio, 1) ** (_STEEPNESS * turnover**2))
