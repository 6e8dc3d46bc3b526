"""How like one item the others are, and which of them are still being taken up."""

import numpy as np

from app.model.arrays import Floats, Floats32
from app.model.items.state import ItemState
from app.model.items.trends import NOW, POPULARITY, SHORT

_EMBEDDING, _CONTENT, _COOCCURRENCE = 0.6, 0.4, 0.4
"""The weights of the three cosines."""
_FEW_PEOPLE = 3.0
"""An embedding that rests on this many people counts half."""
_LEAST = 1e-3
_PRIOR_PEOPLE = 0.3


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

    around = np.array([[0, 1]], np.float32)
    others, sums = items.neighbours.around(own, around, own_power=0.5, other_power=0.5)
    scores[others[others < item_count]] += _COOCCURRENCE * sums[others < item_count, 1]
    return np.where(scores > _LEAST, scores * liveness(items, item_count), -np.inf).astype("f4")


def liveness(items: ItemState, item_count: int) -> Floats:
    """(items,) Near 1, but small for an item that has had its day on a site where items do.

    It is an item's recent count over what its popularity would give, raised to a power that grows
    with the turnover: how far the recent counts of all items are from their popularity.
    """
    counts = items.trends.counts(item_count)
    recent, ever = counts[NOW] + counts[SHORT], counts[POPULARITY]
    if recent.sum() <= 0:
        return np.ones(item_count)
    expected = ever * (recent.sum() / ever.sum())
    turnover = np.abs(recent - expected).sum() / (2 * recent.sum())
    ratio = (recent + _PRIOR_PEOPLE) / (expected + _PRIOR_PEOPLE)
    return np.asarray(np.minimum(ratio, 1) ** (2 * turnover**2))
