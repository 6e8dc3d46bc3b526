"""Storing events: each is new, a duplicate, or a correction."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, repeat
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
    incoming = [event for each in submissions for event in each.events]
    samples = quality.sample(service, incoming)

    def store(attempt: Attempt) -> Iterator[Outcome]:
        commit, serving, _ = attempt
        known_items = serving.item_index.numbers
        change, statuses, times_us = lock_and_classify(
            commit.tx, submissions, known_items, wait=wait
        )
        if change.added or change.new_items:
            errors = revise(attempt, change)
            if errors.ratings:
                counters.add_errors(commit.tx, commit.lane, service.clock(), errors)
            new = [hits for n, hits in samples.items() if statuses[n] == "recorded"]
            counters.add_hits(commit.tx, commit.lane, service.clock(), new)
        return map(Outcome, statuses, times_us)

    outcomes = run_revising(service, store, wait=wait) if incoming else iter(())
    return [list(islice(outcomes, len(each.events))) for each in submissions]


def lock_and_classify(
    tx: Transaction,
    submissions: Sequence[Submission],
    known_items: Mapping[str, int],
    *,
    wait: bool = True,
) -> tuple[Change, list[Status], list[int]]:
    """Lock the users, create unknown items, and compare the events with those that are stored.

    Returns the change to make, and each event's status and time.
    """
    incoming = [event for submission in submissions for event in submission.events]
    arrivals_us = [arrival_us for batch, arrival_us in submissions for _ in batch]
    user_ids, item_ids, ratings, given_us, types, weights, event_ids = zip(*incoming, strict=True)
    times_us = [a if us is None else us for us, a in zip(given_us, arrivals_us, strict=True)]
    keys = list(map(event_key, incoming, arrivals_us))

    locked = users.lock(tx, set(user_ids), wait=wait)
    # Never from memory: after a failover, a number that this process knows may be another item's.
    numbers, created = items.numbers(tx, wanted := set(item_ids)), {}
    if missing := wanted.difference(numbers):
        first_us = dict(zip(reversed(item_ids), reversed(times_us), strict=True))
        numbers |= (created := items.create(tx, {key: first_us[key] for key in missing}))
    new_items = [n for key, n in numbers.items() if key in created or known_items.get(key) != n]

    item = map(numbers.get, item_ids)
    fields = zip(user_ids, keys, item, times_us, ratings, weights, types, event_ids, strict=True)
    rows = list(map(tuple.__new__, repeat(StoredEvent), fields))  # `_make`, but all in C
    stored = events.by_key(tx, _maybe_stored(rows, locked))
    if not stored and len(set(map(hash, zip(user_ids, keys, strict=True)))) == len(rows):
        return Change(locked, rows, [], new_items), ["recorded"] * len(rows), times_us

    latest, statuses = dict(stored), list[Status]()
    for n, row in enumerate(rows):
        before = latest.get(key := row[:2])
        if before and given_us[n] is None:  # a retry keeps the first arrival's time
            row, times_us[n] = row._replace(time_us=before.time_us), before.time_us
        latest[key] = row
        statuses.append("duplicate" if row == before else "replaced" if before else "recorded")
    added = [row for key, row in latest.items() if row != stored.get(key)]
    removed = [row for key, row in stored.items() if row != latest[key]]
    return Change(locked, added, removed, new_items), statuses, times_us


def _maybe_stored(
    rows: list[StoredEvent], locked: Mapping[str, users.User]
) -> list[tuple[str, int]]:
    """The (user id, key) of each event that needs a look-up.

    The rest are surely new: the user has no events, or the event has no `event_id` and is later
    than all of theirs.
    """
    last_us = {user_id: user.last_us for user_id, user in locked.items() if user.event_count}
    known = (row for row in rows if row[0] in last_us)
    return [row[:2] for row in known if row.event_id is not None or row.time_us <= last_us[row[0]]]
