"""Storing events: each is new, a duplicate, or a correction."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, repeat
from typing import Any, Literal, NamedTuple, TypeVar

from app.domain.events import Event, event_key
from app.service.core import Service
from app.service.events import quality
from app.service.events.revise import Attempt, revise, run_revising
from app.service.events.revision import Change
from app.store import counters, events, items, users
from app.store.database import Transaction
from app.store.events import StoredEvent

Status = Literal["recorded", "duplicate", "replaced"]
R = TypeVar("R", bound=tuple[Any, ...])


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
    if not any(each.events for each in submissions):
        return [[] for _ in submissions]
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
    arrivals_us = [arrival_us for batch, arrival_us in submissions for _ in batch]
    user_ids, item_ids, ratings, given_us, types, weights, event_ids = zip(*incoming, strict=True)
    times_us = [a if us is None else us for us, a in zip(given_us, arrivals_us, strict=True)]
    keys = list(map(event_key, incoming, arrivals_us))

    locked = users.lock(tx, set(user_ids), wait=wait)
    first_us = dict(zip(reversed(item_ids), reversed(times_us), strict=True))
    # Never from memory: after a failover, a number that this process knows may be another item's.
    numbers = items.numbers(tx, first_us)
    created = items.create(tx, {key: first_us[key] for key in first_us.keys() - numbers.keys()})
    numbers |= created
    new_items = [n for key, n in numbers.items() if key in created or known_items.get(key) != n]

    item = map(numbers.get, item_ids)
    rows = _tuples(StoredEvent, user_ids, keys, item, times_us, ratings, weights, types, event_ids)
    stored = events.by_key(tx, _maybe_stored(rows, locked))
    if stored or len(set(zip(user_ids, keys, strict=True))) < len(rows):
        added, removed, outcomes = _reconcile(incoming, rows, stored)
    else:  # the usual case
        added, removed, outcomes = rows, [], _tuples(Outcome, repeat("recorded"), times_us)
    each = iter(outcomes)
    change = Change(locked, added, removed, new_items)
    return change, [list(islice(each, len(submission.events))) for submission in submissions]


def _tuples(kind: type[R], *columns: Iterable[object]) -> list[R]:
    """Named tuples from their columns, with no Python call for each."""
    return list(map(tuple.__new__, repeat(kind), zip(*columns, strict=False)))


def _maybe_stored(
    rows: list[StoredEvent], locked: Mapping[str, users.User]
) -> list[tuple[str, int]]:
    """An event is surely new if it has no `event_id`, and is later than all of its user's."""
    last_us = {user_id: user.last_us for user_id, user in locked.items() if user.event_count}
    known = (row for row in rows if row[0] in last_us)
    return [row[:2] for row in known if row.event_id is not None or row.time_us <= last_us[row[0]]]


def _reconcile(
    incoming: list[Event], rows: list[StoredEvent], stored: dict[tuple[str, int], StoredEvent]
) -> tuple[list[StoredEvent], list[StoredEvent], list[Outcome]]:
    """What to add, what to remove, and each event's outcome. Of equal keys, the last wins."""
    latest, outcomes = dict(stored), []
    for event, row in zip(incoming, rows, strict=True):
        before = latest.get(key := row[:2])
        if before and event.time_us is None:
            row = row._replace(time_us=before.time_us)  # a retry keeps the first arrival's time
        latest[key] = row
        status: Status = "duplicate" if row == before else "replaced" if before else "recorded"
        outcomes.append(Outcome(status, row.time_us))
    added = [row for key, row in latest.items() if row != stored.get(key)]
    return added, [row for key, row in stored.items() if row != latest[key]], outcomes
