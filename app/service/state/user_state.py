"""A user's state is a pure function of their events and one model version."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from app.model.history import UserHistory
from app.model.ratings.filter import Forecasts, RatingStates, filter_log, prior_states
from app.model.ratings.packing import pack_states, unpack_states
from app.model.version import Model
from app.model.votes import Votes
from app.store.events import Histories
from app.store.users import User


class UserState(NamedTuple):
    belief: RatingStates
    history: UserHistory

    @classmethod
    def of(cls, model: Model, user: User | None) -> Self:
        """The user's row must have been made by this model."""
        if user is None or user.belief is None or user.interest is None:
            return cls(prior_states(model.ratings, 1), model.ranker.empty_history())
        belief = unpack_states(model.ratings, [user.belief])
        return cls(belief, UserHistory.from_bytes(user.interest))


class Advanced(NamedTuple):
    users: list[User]
    forecasts: Forecasts
    """What the rating filter expected of each event."""
    votes: Votes
    """Those of the users in `starts`."""


def advance(
    model: Model, version: int, histories: Histories, starts: Mapping[str, User]
) -> Advanced:
    """Each user's row after these events.

    A user in `starts` goes on from that row. Any other starts from the prior: a replay.
    """
    user_ids, log, keys = histories
    before = [starts.get(user_id) or User(user_id) for user_id in user_ids]
    if any(user.belief for user in before):
        everyone = all(user.belief for user in before)
        prior = b"" if everyone else pack_states(model.ratings, prior_states(model.ratings, 1))[0]
        beliefs = unpack_states(model.ratings, [user.belief or prior for user in before])
    else:
        beliefs = prior_states(model.ratings, len(before))
    forecasts = filter_log(model.ratings, log, beliefs)

    after, votes, ranker, ends = [], [], model.ranker, log.starts.tolist()
    packed = pack_states(model.ratings, beliefs) if before else []
    for user, belief, start, end in zip(before, packed, ends, ends[1:], strict=False):
        events = log.events.take(slice(start, end))
        history = UserHistory.from_bytes(user.interest) if user.interest else ranker.empty_history()
        voting = events.size if user.user_id in starts else 0
        history, own_votes = ranker.history_after(history, events, voting=voting)
        votes.append(own_votes)
        after.append(
            User(
                user.user_id,
                event_count=user.event_count + end - start,
                last_us=int(events.time_us[-1]),
                last_key=int(keys[end - 1]),
                revision=user.revision,
                model_version=version,
                belief=belief,
                interest=history.to_bytes(),
            )
        )
    return Advanced(after, forecasts, Votes.join(votes))
