"""Storing events: each is new, a duplicate, or a correction."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from app.domain.events import Event, event_key
from app.service.core import Service
from app.service.events import quality
from app.service.events.revise import Attempt, revise, run_revising
from app.service.events.revision import Change
from app.store import counters, events, items, users
from app.store.database import Transaction
from app.store.events import StoredEvent

Status = Literal["recorded", "duplicate", "replaced"]


class Submission(NamedTuple):
    """The events of one request, already checked."""

    events: Sequence[Event]
    arrival_us: int


class Outcome(NamedTuple):
    status: Status
    time_us: int


def record(
    service: Service, submissions: Sequence[Submission], *, wait: bool = True
) -> list[list[Outcome]]:
    """Commit all of these events with their users' new states, or none.

    Without `wait`, a user who is locked raises `UsersLockedError`, and one who needs a long replay
    `LongReplayError`.
    """
    samples = quality.sample(service, [event for each in submissions for event in each.events])

    def store(attempt: Attempt) -> list[list[Outcome]]:
        commit, serving, _ = attempt
        change, outcomes = compare(commit.tx, submissions, serving.item_index.numbers, wait=wait)
        if change.added or change.new_items:
            errors = revise(attempt, change)
            if errors.ratings:
                counters.add_errors(commit.tx, commit.lane, service.clock(), errors)
            if samples:
                statuses = [outcome.status for each in outcomes for outcome in each]
                new = [hits for n, hits in samples.items() if statuses[n] == "recorded"]
                counters.add_hits(commit.tx, commit.lane, service.clock(), new)
        return outcomes

    return run_revising(service, store, wait=wait)


def compare(
    tx: Transaction,
    submissions: Sequence[Submission],
    known_items: Mapping[str, int],
    *,
    wait: bool = True,
) -> tuple[Change, list[list[Outcome]]]:
    """Lock the users and create new items. Returns the log's change, and each event's outcome."""
    incoming = [event for submission in submissions for event in submission.events]
    locked = users.lock(tx, {event.user_id for event in incoming}, wait=wait)
    arrivals_us = {
        event.item_id: arrival_us if event.time_us is None else event.time_us
        for batch, arrival_us in reversed(submissions)
        for event in reversed(batch)
    }
    # Never from memory: after a failover, a number that this process knows may be another item's.
    numbers = items.numbers(tx, arrivals_us)
    created = items.create(tx, {key: us for key, us in arrivals_us.items() if key not in numbers})
    numbers |= created

    rows = [
        StoredEvent(
            event.user_id,
            event_key(event, arrival_us),
            numbers[event.item_id],
            arrival_us if event.time_us is None else event.time_us,
            event.rating,
            event.weight,
            event.type,
            event.event_id,
        )
        for batch, arrival_us in submissions
        for event in batch
    ]
    stored = events.by_key(tx, [row[:2] for row in rows if _may_be_stored(row, locked[row[0]])])
    latest, outcomes = dict(stored), []
    for event, row in zip(incoming, rows, strict=True):
        before = latest.get(key := row[:2])
        if before and event.time_us is None:
            row = row._replace(time_us=before.time_us)  # a retry keeps the first arrival's time
        latest[key] = row
        status: Status = "duplicate" if row == before else "replaced" if before else "recorded"
        outcomes.append(Outcome(status, row.time_us))

    change = Change(
        locked,
        added=[row for key, row in latest.items() if row != stored.get(key)],
        removed=[row for key, row in stored.items() if row != latest[key]],
        new_items=[n for key, n in numbers.items() if key in created or known_items.get(key) != n],
    )
    each = iter(outcomes)
    return change, [[next(each) for _ in submission.events] for submission in submissions]


def _may_be_stored(row: StoredEvent, user: users.User) -> bool:
    """False if the event is surely new: it has no `event_id`, and is later than all its user's."""
    return user.event_count > 0 and (row.event_id is not None or row.time_us <= user.last_us)
