"""Between retrains, an item's bias counts one rating of each user: the first to be stored.

It is taken back when the last of that user's ratings of the item is removed. A retrain counts the
latest ones instead, up to a weight of `MAX_VOTES` usual ratings.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from app.model.arrays import Mask
from app.model.history import latest_rating
from app.model.ratings.filter import NEVER_US
from app.model.votes import Votes
from app.service.state.checkpoints import LONG_HISTORY
from app.store import events
from app.store.database import Transaction
from app.store.events import Histories, StoredEvent
from app.store.users import User

Pair = tuple[str, int]
"""A user's id and an item's number."""


def is_vote(
    tx: Transaction,
    moved: Histories,
    votes: Votes,
    users: Mapping[str, User],
    removed: Sequence[StoredEvent],
) -> Mask:
    """Whether each added or removed event moves its item's bias. Call before storing the change."""
    counts = ~np.isnan(moved.log.events.rating)
    if not (counts & (votes.previous_us != NEVER_US)).any():
        return counts
    rated = np.flatnonzero(counts)
    user_ids = [moved.user_ids[u] for u in moved.log.users()[rated].tolist()]
    pairs = list(zip(user_ids, moved.log.events.item[rated].tolist(), strict=True))
    repeated = {pairs[n] for n in np.flatnonzero(votes.previous_us[rated] != NEVER_US).tolist()}
    counted = _rated_otherwise(tx, repeated, users, removed)
    for n, pair in zip(rated.tolist(), pairs, strict=True):
        counts[n] = pair not in counted
        counted.add(pair)
    return counts


def _rated_otherwise(
    tx: Transaction, pairs: set[Pair], users: Mapping[str, User], removed: Sequence[StoredEvent]
) -> set[Pair]:
    """The pairs with a stored rating that is not being removed. It may include other pairs too."""
    losers, gone = {event.user_id for event in removed}, {event[:2] for event in removed}
    known = {(u, item): None if u in losers else _has_rated(users[u], item) for u, item in pairs}
    unknown = [pair for pair, has_rated in known.items() if has_rated is None]
    found = events.ratings_among(tx, {u for u, _ in unknown}, {item for _, item in unknown})
    stay = {(user_id, item) for user_id, key, item in found if (user_id, key) not in gone}
    return stay | {pair for pair, has_rated in known.items() if has_rated}


def _has_rated(user: User, item: int) -> bool | None:
    """Whether the user has rated the item, by their stored state. None if it cannot tell.

    To avoid searching a long history, an item whose details the state has dropped counts as rated.
    """
    if user.interest is None:
        return None if user.event_count else False
    rating = latest_rating(user.interest, item)
    if rating is None or math.isfinite(rating):
        return rating is not None
    return None if user.event_count < LONG_HISTORY else math.isinf(rating)
