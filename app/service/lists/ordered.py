"""`ordered`: scores for candidates whose order is the caller's own ranking."""

from collections.abc import Callable

import numpy as np

from app.model.arrays import Floats
from app.model.ranking.placing import EARLIER_LISTS, Earlier, Offer
from app.model.ranking.scoring import FeatureMatrix
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.rotation import latest_impressions
from app.service.lists.scores import boosted
from app.service.lists.viewer import Viewer


def ordered_scorer(
    service: Service, who: Viewer, options: ListOptions, item_ids: list[str]
) -> Callable[[Viewer], Floats]:
    """It takes a viewer, because `explain` asks again with less of their history."""
    serving, slots = who.serving, who.serving.slots(item_ids)
    ranker, numbers = serving.model.ranker, serving.item_index.numbers
    boosts = boosted(who, np.zeros(int(slots.max(initial=0)) + 1), service.clock())[slots]
    rows = [row for row in latest_impressions(service, who, options) if row.credits]
    lists = [(row.item_ids, row.credits) for row in rows[:EARLIER_LISTS]]

    def scores(viewer: Viewer) -> Floats:
        history, context = viewer.state.history, viewer.context(repeat=True)
        own = set(history.items.tolist())
        earlier = [
            Earlier(ids, taken)
            for ids, credits in lists
            if (taken := {c.position for c in credits if numbers.get(ids[c.position]) in own})
        ]
        offer = Offer(slots, item_ids, earlier, history, viewer.at_us)
        plain = ranker.weights.of_user(context) @ FeatureMatrix(context).at(slots)
        return np.asarray(ranker.ordering.scores(offer, context, plain) + boosts)

    return scores
