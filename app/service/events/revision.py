"""Works out what a change to the log means for its users and for the items. It writes nothing.

Each user's filters resume from the latest state that is still valid: the current one, if events are
only appended and no checkpoint is due; else their checkpoint; else the prior. A state that another
model version made is never valid.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from app.model.arrays import Mask
from app.model.history import count_votes
from app.model.log import Events
from app.model.ratings.calibration import Z_90
from app.model.ratings.filter import Forecasts, filter_log
from app.model.ratings.item_bias import Evidence, filtered_evidence
from app.model.ratings.parameters import RatingModel
from app.model.votes import Votes
from app.service.events.rating_votes import is_vote
from app.service.state.checkpoints import is_due, replay
from app.service.state.serving import ServingState
from app.service.state.user_state import beliefs_of
from app.store import checkpoints, counters, events
from app.store.change_record import ChangeRecord
from app.store.database import Transaction
from app.store.events import Histories, StoredEvent
from app.store.users import User


@dataclass(frozen=True)
class Change:
    users: Mapping[str, User]
    """Their rows before the change, locked by the transaction."""
    added: Sequence[StoredEvent] = ()
    removed: Sequence[StoredEvent] = ()
    new_items: list[int] = field(default_factory=list, compare=False)


class Plan(NamedTuple):
    """The changed users, grouped by the state that their filters resume from."""

    current: dict[str, User]
    checkpoints: dict[str, User]
    from_prior: list[User]


class Revision(NamedTuple):
    users: list[User]
    checkpoints: list[User]
    records: list[ChangeRecord]
    errors: counters.Errors
    """How well the added ratings had been predicted."""


def make_plan(tx: Transaction, change: Change, version: int) -> Plan:
    places = defaultdict(list)
    for event in (*change.added, *change.removed):
        places[event.user_id].append((event.time_us, event.key))
    current, to_replay = {}, {}
    for user_id, moved in places.items():
        user = change.users[user_id]
        is_appended = user.model_version == version and min(moved) > user.last_place
        if not user.event_count or (is_appended and not is_due(user, len(moved))):
            current[user_id] = user
        else:
            to_replay[user_id] = user
    held = [u for u, user in to_replay.items() if user.recent and user.model_version == version]
    usable = {
        checkpoint.user_id: checkpoint
        for checkpoint in checkpoints.get_many(tx, held)
        if min(places[checkpoint.user_id]) > checkpoint.last_place
    }
    return Plan(current, usable, [user for u, user in to_replay.items() if u not in usable])


def work_out(tx: Transaction, serving: ServingState, change: Change, plan: Plan) -> Revision:
    model, starts = serving.model, plan.current | plan.checkpoints

    def account(
        histories: Histories, is_moved: Mask, forecasts: Forecasts, sign: float
    ) -> tuple[ChangeRecord, Forecasts]:
        before = [user.interest if (user := starts.get(u)) else None for u in histories.user_ids]
        votes = count_votes(histories.log, model.ranker.scales, is_moved, before)
        moved = histories.where(is_moved)
        forecasts = Forecasts._make([column[is_moved] for column in forecasts])
        record = record_of(model.ratings, moved.log.events, forecasts, votes, sign=sign)
        record.evidence.precision[~is_vote(tx, moved, votes, change.users, change.removed)] = 0
        return record, forecasts

    stored, records = _stored(tx, change, plan), []
    if change.removed:
        old = Histories.join(stored)
        is_removed = old.among(change.removed)
        beliefs = beliefs_of(model.ratings, [starts.get(u) or User(u) for u in old.user_ids])
        forecasts = filter_log(model.ratings, old.log, beliefs)
        records.append(account(old, is_removed, forecasts, -1.0)[0])
        stored = [old.where(~is_removed)]

    new = Histories.join([*stored, Histories.of_events(change.added)])
    rows, forecasts, made = replay(model, serving.version, new, starts)
    record, forecasts = account(new, new.among(change.added), forecasts, 1.0)
    # A user with no events left to replay keeps the checkpoint's state, or the prior.
    unmoved = {user.user_id: User(user.user_id) for user in plan.from_prior} | {
        u: user._replace(model_version=serving.version) for u, user in plan.checkpoints.items()
    }
    rows += [unmoved[user_id] for user_id in unmoved.keys() - new.user_ids]
    return Revision(rows, made, [*records, record], _errors(serving, record.events, forecasts))


def _stored(tx: Transaction, change: Change, plan: Plan) -> list[Histories]:
    """The stored events to replay: those since a checkpoint, or a whole history."""
    found = [Histories.unpack(u, change.users[u].recent or b"") for u in plan.checkpoints]
    if plan.from_prior:
        found.append(events.histories(tx, [user.user_id for user in plan.from_prior]))
    return found


def record_of(
    model: RatingModel, moved: Events, forecasts: Forecasts, votes: Votes, *, sign: float
) -> ChangeRecord:
    value, precision = filtered_evidence(model, moved, forecasts)
    evidence = Evidence(value, sign * precision)
    return ChangeRecord(moved, np.full(moved.size, sign), votes, evidence, np.zeros(0, np.int64))


def _errors(serving: ServingState, added: Events, forecasts: Forecasts) -> counters.Errors:
    is_rated, scale = ~np.isnan(added.rating), serving.ratings.scale
    if serving.ratings.count <= 0 or not is_rated.any():
        return counters.Errors()
    slots = np.minimum(added.item, serving.item_index.size)
    served = serving.predictor.serve(slots, forecasts)
    rating = scale.clip(added.rating[is_rated])
    error, apart = served.rating[is_rated] - rating, scale.mean - rating
    covered = np.count_nonzero(np.abs(error) <= Z_90 * served.sd[is_rated])
    return counters.Errors(len(rating), int(covered), float(error @ error), float(apart @ apart))
