"""A user with many events has a checkpoint: their state a little behind their newest events.

Their row keeps the events since, so a change among those is replayed from the checkpoint, at a
cost that does not depend on how many came before.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from app.domain.values import SECOND_US
from app.model.arrays import Mask, joined_columns
from app.model.ratings.filter import Forecasts
from app.model.version import Model
from app.service.state.user_state import advance
from app.store.events import Histories
from app.store.users import User

LONG_HISTORY = 5000
"""Replaying this many events takes about 20 ms, which no other user's request should wait for."""
MIN_EVENTS = 256
"""A user with fewer has no checkpoint: a full replay takes about as long as a commit."""
STEP_EVENTS = 32
"""A checkpoint advances by at least this many events, and leaves at least as many after it."""
_BEHIND_US, _MAX_BEHIND_EVENTS = 5 * SECOND_US, 1024
"""It also stays before the latest burst, whose events are likeliest to arrive out of order."""


class Replayed(NamedTuple):
    users: list[User]
    forecasts: Forecasts
    checkpoints: list[User]
    """Those that are new or have moved."""


def is_due(user: User, added: int) -> bool:
    """Whether it is time to replay the user's latest events, so as to move their checkpoint."""
    count = user.event_count + added
    return count >= MIN_EVENTS and count % (2 * STEP_EVENTS) < added


def replay(
    model: Model, version: int, histories: Histories, starts: Mapping[str, User]
) -> Replayed:
    """Like `advance`, but it stops on the way for a checkpoint of each user who needs one."""
    is_settled = _settled(histories, starts)
    if not is_settled.any():
        return Replayed(*advance(model, version, histories, starts), [])
    settled, early = advance(model, version, histories.where(is_settled), starts)
    made = {user.user_id: user._replace(recent=b"") for user in settled}
    users, late = advance(model, version, histories.where(~is_settled), {**starts, **made})
    places = np.argsort(np.argsort(~is_settled, kind="stable"))
    forecasts = Forecasts._make(column[places] for column in joined_columns(early, late))
    return Replayed(users, forecasts, list(made.values()))


def _settled(histories: Histories, starts: Mapping[str, User]) -> Mask:
    """Whether each event comes before a new checkpoint of its user."""
    user_ids, log, _ = histories
    is_settled = np.zeros(log.size, np.bool_)
    for u in np.flatnonzero(log.starts[1:] - log.starts[:-1] >= 2 * STEP_EVENTS).tolist():
        times_us, start = log.history(u).time_us, starts.get(user_ids[u])
        in_burst = int(np.count_nonzero(times_us >= times_us[-1] - _BEHIND_US))
        count = len(times_us) - min(max(in_burst, STEP_EVENTS), _MAX_BEHIND_EVENTS)
        total = len(times_us) + (start.event_count if start else 0)
        if count >= STEP_EVENTS and total >= MIN_EVENTS:
            is_settled[log.starts[u] : log.starts[u] + count] = True
    return is_settled
