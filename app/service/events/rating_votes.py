"""Between retrains, an item's bias counts one rating of each user: the first to be stored.

It is taken back when the last of that user's ratings of the item goes. A retrain counts the latest.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from app.model.arrays import Mask
from app.model.history import UserHistory
from app.store import events
from app.store.database import Transaction
from app.store.events import Histories, StoredEvent
from app.store.users import User

Pairs = set[tuple[str, int]]
"""Each a user's id and an item's number."""


def rated_otherwise(
    tx: Transaction,
    users: Mapping[str, User],
    added: Sequence[StoredEvent],
    removed: Sequence[StoredEvent],
    version: int,
) -> Pairs:
    """Which of a change's pairs have a stored rating that stays. Call before making the change."""
    rated = [event for event in added if event.rating is not None]
    maybe = [event for event in rated if _may_have_had(users[event.user_id], event.item, version)]
    maybe += [event for event in removed if event.rating is not None]
    gone = {(event.user_id, event.key) for event in removed}
    found = events.ratings_among(tx, {e.user_id for e in maybe}, {e.item for e in maybe})
    return {(user_id, item) for user_id, key, item in found if (user_id, key) not in gone}


def _may_have_had(user: User, item: int, version: int) -> bool:
    """Spares most ratings a query."""
    if user.interest is None or user.model_version != version:
        return user.event_count > 0
    return item in UserHistory.from_bytes(user.interest).items


def is_vote(histories: Histories, moved: Sequence[StoredEvent], rated: Pairs) -> Mask:
    """Whether each added, or each removed, event counts. They come in the order of `histories`."""
    place = {user_id: n for n, user_id in enumerate(histories.user_ids)}
    counted, votes = set(rated), np.zeros(len(moved), np.bool_)
    for n, event in enumerate(sorted(moved, key=lambda e: (place[e.user_id], e.time_us, e.key))):
        if event.rating is not None and (event.user_id, event.item) not in counted:
            votes[n] = True
            counted.add((event.user_id, event.item))
    return votes
