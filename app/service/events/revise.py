"""The one way in which the log changes: some events go, some come, and the states follow.

An event that comes after all of its user's others costs one step of the filter. A late event, a
correction, an erasure, a merge and a new model version are all the same thing: a replay.
"""

import random
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.domain.values import DAY_US
from app.model.arrays import Ints, Mask
from app.model.history import count_votes
from app.model.log import Events
from app.model.ratings.calibration import Z_90
from app.model.ratings.filter import Forecasts, filter_log, prior_states
from app.model.ratings.item_bias import Evidence, filtered_evidence, plain_evidence
from app.model.ratings.parameters import RatingModel
from app.model.ratings.votes import is_first
from app.model.scales import Scales
from app.model.votes import Votes
from app.service.core import Commit
from app.service.events import attribution
from app.service.events.rating_votes import is_vote, rated_otherwise
from app.service.state.serving import ServingState
from app.service.state.user_state import advance
from app.store import counters, events, users
from app.store.change_record import ChangeRecord
from app.store.events import Histories, StoredEvent
from app.store.users import User

_NO_ITEMS: Ints = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Change:
    users: Mapping[str, User]
    """Locked, and as they were."""
    added: Sequence[StoredEvent] = ()
    removed: Sequence[StoredEvent] = ()
    new_items: list[int] = field(default_factory=list)


def revise(commit: Commit, serving: ServingState, change: Change) -> counters.Errors:
    """Returns how well the added ratings had been predicted."""
    tx, model, scales = commit.tx, serving.model.ratings, serving.model.ranker.scales
    record = [ChangeRecord.of_items(change.new_items)] if change.new_items else []
    rated = rated_otherwise(tx, change.users, change.added, change.removed, serving.version)
    if change.removed:
        old = events.histories(tx, {event.user_id for event in change.removed})
        forecasts = filter_log(model, old.log, prior_states(model, old.log.user_count))
        is_removed = _among(old, change.removed)
        votes = count_votes(old.log, scales, is_removed)
        record.append(record_of(model, *_picked(old, forecasts, is_removed), votes, sign=-1.0))
        record[-1].evidence.precision[~is_vote(old, change.removed, rated)] = 0
    events.remove(tx, change.removed)
    events.add(tx, change.added)
    attribution.follow_events(commit, added=change.added, removed=change.removed)

    replayed = _needing_replay(change, serving.version)
    appended = [event for event in change.added if event.user_id not in replayed]
    histories = events.histories(tx, replayed, then=appended)
    starts = {user_id: user for user_id, user in change.users.items() if user_id not in replayed}
    rows, forecasts, votes = advance(serving.model, serving.version, histories, starts)
    _save_users(commit, [*rows, *map(User, replayed.difference(histories.user_ids))])

    added = histories.log.events
    if replayed:  # their events come first
        is_added = _among(histories, change.added)
        is_replayed = np.arange(added.size) < added.size - len(appended)
        votes = Votes.join([count_votes(histories.log, scales, is_added & is_replayed), votes])
        added, forecasts = _picked(histories, forecasts, is_added)
    record.append(record_of(model, added, forecasts, votes, sign=1.0))
    record[-1].evidence.precision[~is_vote(histories, change.added, rated)] = 0
    _announce(commit, ChangeRecord.join(record))
    return _errors(serving, added, forecasts)


def revise_lazily(commit: Commit, change: Change) -> None:
    """For imports: drop the states, which are then replayed when touched or swept.

    An event's vote allows for the user's others in this change alone, until the next retrain.
    """
    events.remove(commit.tx, change.removed)
    events.add(commit.tx, change.added)
    attribution.follow_events(commit, added=change.added, removed=change.removed)
    record = [ChangeRecord.of_items(change.new_items)]
    rows: dict[str, User] = {}
    for sign, moved in ((-1, change.removed), (1, change.added)):
        user_ids, log, _ = Histories.of_events(moved)
        last_times = log.events.time_us[log.starts[1:] - 1].tolist()
        for user_id, count, last_us in zip(
            user_ids, np.diff(log.starts).tolist(), last_times, strict=True
        ):
            user = rows.get(user_id) or change.users[user_id]
            rows[user_id] = User(
                user_id, user.event_count + sign * count, max(user.last_us, last_us)
            )
        value, precision = plain_evidence(RatingModel.untrained(), log.events)
        precision *= is_first(log)
        signs = np.full(log.size, float(sign))
        votes, evidence = count_votes(log, Scales.default()), Evidence(value, sign * precision)
        record.append(ChangeRecord(log.events, signs, votes, evidence, _NO_ITEMS))
    _save_users(commit, list(rows.values()))
    _announce(commit, ChangeRecord.join(record))


def _needing_replay(change: Change, version: int) -> set[str]:
    replayed = {event.user_id for event in change.removed}
    for event in change.added:
        user = change.users[event.user_id]
        is_late = (event.time_us, event.key) < (user.last_us, user.last_key)
        if user.event_count and (is_late or user.model_version != version):
            replayed.add(event.user_id)
    return replayed


def _among(histories: Histories, wanted: Sequence[StoredEvent]) -> Mask:
    if len(wanted) == histories.log.size:
        return np.ones(len(wanted), np.bool_)
    named, user_of = {event[:2] for event in wanted}, histories.log.users()
    found = np.isin(histories.keys, [event.key for event in wanted])
    for n in np.flatnonzero(found):  # two users' events can have one key
        found[n] = (histories.user_ids[user_of[n]], histories.keys[n]) in named
    return found


def _picked(histories: Histories, forecasts: Forecasts, keep: Mask) -> tuple[Events, Forecasts]:
    return histories.log.events.take(keep), Forecasts._make(column[keep] for column in forecasts)


def record_of(
    model: RatingModel, moved: Events, forecasts: Forecasts, votes: Votes, *, sign: float
) -> ChangeRecord:
    value, precision = filtered_evidence(model, moved, forecasts)
    evidence = Evidence(value, sign * precision)
    return ChangeRecord(moved, np.full(moved.size, sign), votes, evidence, _NO_ITEMS)


def _save_users(commit: Commit, rows: list[User]) -> None:
    revision = random.getrandbits(63)
    users.save(commit.tx, [user._replace(revision=revision) for user in rows])


def _announce(commit: Commit, record: ChangeRecord) -> None:
    commit.post(record)
    by_day: Counter[int] = Counter()
    for day, sign in zip(
        (record.events.time_us // DAY_US).tolist(), record.sign.tolist(), strict=True
    ):
        by_day[day] += int(sign)
    counters.add_activity(commit.tx, commit.lane, by_day)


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
