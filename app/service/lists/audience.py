"""The users most likely to want an item."""

import heapq

import numpy as np
from typing_extensions import TypedDict

from app.domain.values import format_time
from app.model.arrays import Ints
from app.model.ranking.scoring import FeatureMatrix
from app.service.catalogue import find_item
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.viewer import Viewer, viewer
from app.service.state.readers import current_users
from app.store import users

MAX_USERS = 50_000
"""Every state must be read, so only the most recently active users are considered."""
_PAGE_USERS = 1000


class Member(TypedDict):
    user_id: str
    score: float
    rating: float | None
    sd: float | None


class Audience(TypedDict):
    item_id: str
    model_version: int
    at: str
    users: list[Member]


def audience(service: Service, item_id: str, options: ListOptions) -> Audience:
    """Nobody, before the item's `published_at` or after its `available_until`."""
    serving, item = find_item(service, item_id)
    at_us, slot = serving.moment(options.at_us, service.clock()), np.array([item])
    fixed = ListOptions(at_us=at_us, repeat=options.repeat)
    user_ids: list[str] = []
    if serving.item_index.is_within_dates(item, service.clock()):
        with service.database.read() as tx:
            user_ids = users.most_recently_active(tx, MAX_USERS)

    best: list[tuple[float, str, Viewer]] = []
    for start in range(0, len(user_ids), _PAGE_USERS):
        found = current_users(service, serving, user_ids[start : start + _PAGE_USERS])
        everyone = [
            viewer(service, serving, user_id, user, fixed) for user_id, user in found.items()
        ]
        if page := [who for who in everyone if item not in who.seen]:
            scores = [_score(who, slot, options) for who in page]
            scored = [(-s, str(who.user_id), who) for s, who in zip(scores, page, strict=True)]
            best = heapq.nsmallest(options.k, best + scored)

    members = []
    for score, user_id, who in best:
        (rating,), (sd,) = who.predict(slot)
        members.append(Member(user_id=user_id, score=-score, rating=rating, sd=sd))
    return Audience(
        item_id=item_id, model_version=serving.version, at=format_time(at_us), users=members
    )


def _score(who: Viewer, item: Ints, options: ListOptions) -> float:
    """All get the average user's weights, since scores under different weights do not compare."""
    if options.rank_by == "rating":
        return who.predict(item)[0][0] or 0.0
    features = FeatureMatrix(who.context(repeat=False)).at(item)[:, 0]
    return float(who.serving.model.ranker.weights.of_average_user() @ features)
