"""Stores a change to the event log, with the users' new states and the record for the feed.

To replay a user is to recompute their state from their events. If that would take long, the
transaction is rolled back and the replay done with nothing locked. A second transaction uses the
result if nothing has changed meanwhile, and otherwise replays under the lock.
"""

import random
from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from app.domain.values import DAY_US
from app.model.history import count_votes
from app.model.ratings.item_bias import Evidence, plain_evidence
from app.model.ratings.parameters import RatingModel
from app.model.ratings.votes import is_first
from app.model.scales import Scales
from app.service.core import Commit, Service
from app.service.events import attribution
from app.service.events.revision import Change, Revision, make_plan, work_out
from app.service.state.checkpoints import LONG_HISTORY
from app.service.state.serving import ServingState
from app.store import checkpoints, counters, events, users
from app.store.change_record import ChangeRecord
from app.store.events import Histories
from app.store.users import User

T = TypeVar("T")


class LongReplayError(Exception):
    """These users must be replayed from the start, which would hold up the others."""

    def __init__(self, user_ids: set[str], change: Change) -> None:
        self.user_ids, self.change = user_ids, change


class _Prepared(NamedTuple):
    serving: ServingState
    change: Change
    revision: Revision | None


class Attempt(NamedTuple):
    """One try at a commit that revises the log."""

    commit: Commit
    serving: ServingState
    prepared: _Prepared | None = None


def run_revising(service: Service, work: Callable[[Attempt], T], *, wait: bool = True) -> T:
    """Run `work`, which calls `revise`, in a commit. It may be rolled back and run once more.

    Without `wait`, a long replay raises `LongReplayError`.
    """
    try:
        with service.commit_with_model() as (commit, serving):
            return work(Attempt(commit, serving))
    except LongReplayError as error:
        if not wait:
            raise
        prepared = _prepare(service, error.change)
    with service.commit_with_model() as (commit, serving):
        return work(Attempt(commit, serving, prepared))


def _prepare(service: Service, change: Change) -> _Prepared:
    serving, revision = service.serving, None
    with service.database.snapshot() as tx:
        found = users.get_many(tx, change.users)
        if all(found.get(u, User(u)) == user for u, user in change.users.items()):
            revision = work_out(tx, serving, change, make_plan(tx, change, serving.version))
    return _Prepared(serving, change, revision)


def revise(attempt: Attempt, change: Change) -> counters.Errors:
    """Store the change and the new states. Returns the prediction errors of the added ratings."""
    commit, serving, prepared = attempt
    if prepared and prepared.revision and (prepared.serving, prepared.change) == (serving, change):
        revision = prepared.revision
    else:
        plan = make_plan(commit.tx, change, serving.version)
        long = {user.user_id for user in plan.from_prior if user.event_count >= LONG_HISTORY}
        if long and not prepared:
            raise LongReplayError(long, change)
        revision = work_out(commit.tx, serving, change, plan)
    _store(commit, change, revision)
    return revision.errors


def revise_lazily(commit: Commit, change: Change) -> None:
    """For imports: clear the users' states, leaving the replay to a read, a write or the sweep.

    Stored events are not read, so until the next retrain a user who had an item before this change
    counts twice in its statistics.
    """
    records = []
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
        records.append(ChangeRecord(log.events, signs, votes, evidence, np.zeros(0, np.int64)))
    _store(commit, change, Revision(list(rows.values()), [], records, counters.Errors()))


def _store(commit: Commit, change: Change, revision: Revision) -> None:
    """Write the change. The inserts come last, so that on PostgreSQL they share a round trip."""
    tx, drawn = commit.tx, random.getrandbits(63)
    events.remove(tx, change.removed)
    attribution.follow_events(commit, added=change.added, removed=change.removed)
    new_items = [ChangeRecord.of_items(change.new_items)] if change.new_items else []
    commit.post(record := ChangeRecord.join([*new_items, *revision.records]))

    checkpoints.replace(tx, _without_checkpoint(change.users, revision.users), revision.checkpoints)
    events.add(tx, change.added)
    users.save(tx, [user.revised(drawn) for user in revision.users])
    days = record.events.time_us // DAY_US
    by_day = Counter(days[record.sign > 0].tolist())
    by_day.subtract(days[record.sign < 0].tolist())
    counters.add_activity(tx, commit.lane, by_day)


def _without_checkpoint(before: Mapping[str, User], after: list[User]) -> list[str]:
    """The users who had a checkpoint, and now have none."""
    return [u.user_id for u in after if u.recent is None and before[u.user_id].recent is not None]
