"""A user's state is a pure function of their events and one model version."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

from app.model.history import UserHistory
from app.model.ratings.filter import NEVER_US, Forecasts, RatingStates, filter_log, prior_states
from app.model.ratings.packing import pack_states, unpack_states
from app.model.ratings.parameters import RatingModel
from app.model.version import Model
from app.store.events import Histories
from app.store.users import User


class UserState(NamedTuple):
    belief: RatingStates
    """The rating filter's state."""
    history: UserHistory
    """What the ranker knows of the user. It is stored in `User.interest`."""

    @classmethod
    def of(cls, model: Model, user: User | None) -> Self:
        """The user's row must have been made by this model."""
        if user is None or user.interest is None:
            return cls(prior_states(model.ratings, 1), model.ranker.empty_history())
        return cls(beliefs_of(model.ratings, [user]), UserHistory.from_bytes(user.interest))


class Advanced(NamedTuple):
    users: list[User]
    forecasts: Forecasts
    """What the rating filter expected of each event."""


def advance(
    model: Model, version: int, histories: Histories, starts: Mapping[str, User]
) -> Advanced:
    """Each user's row after these events.

    A user in `starts` goes on from that row. Any other starts from the prior: a replay.
    """
    user_ids, log, keys = histories
    before = [starts.get(user_id) or User(user_id) for user_id in user_ids]
    beliefs = beliefs_of(model.ratings, before)
    forecasts = filter_log(model.ratings, log, beliefs)
    if not before:
        return Advanced([], forecasts)
    packed, last_rated_us = pack_states(model.ratings, beliefs), beliefs.time_us.tolist()
    summaries = model.ranker.histories_after([user.interest for user in before], log)

    ends, lasts = log.starts.tolist(), log.starts[1:] - 1
    last_us, last_keys = log.events.time_us[lasts].tolist(), keys[lasts].tolist()
    rows, after = histories.pack(), []
    for u, user in enumerate(before):
        start, end = ends[u], ends[u + 1]
        belief = None if last_rated_us[u] == NEVER_US else packed[u]
        recent = None if user.recent is None else user.recent + rows[start:end].tobytes()
        place = user.event_count + end - start, last_us[u], last_keys[u]
        after.append(
            User(user.user_id, *place, user.revision, version, belief, summaries[u], recent)
        )
    return Advanced(after, forecasts)


def beliefs_of(model: RatingModel, users: Sequence[User]) -> RatingStates:
    stored = [user.belief for user in users if user.belief]
    if not stored:
        return prior_states(model, len(users))
    if len(stored) < len(users):
        (prior,) = pack_states(model, prior_states(model, 1))
        stored = [user.belief or prior for user in users]
    return unpack_states(model, stored)
