"""Storing, moving, erasing and pruning impressions. They create no user, item or event."""

from collections.abc import Iterator, Sequence

from typing_extensions import TypedDict

from app.domain.experiments import proven_variant
from app.domain.impressions import Impression, impression_key
from app.domain.values import DAY_US
from app.service.core import Commit, Service
from app.service.events import attribution
from app.store import counters, experiments, impressions
from app.store.database import Transaction
from app.store.impressions import StoredImpression
from app.store.outcomes import Tally

_PRUNED_ROWS = 500


class ImpressionsRecorded(TypedDict):
    recorded: int
    duplicate: int


def record_impressions(
    service: Service, batch: Sequence[Impression], arrival_us: int
) -> ImpressionsRecorded:
    """Store these, already checked, in one transaction. One that is stored already is passed over:
    it is known by all of its fields, and without a time by its `list_id` and the rest."""
    if not batch:
        return ImpressionsRecorded(recorded=0, duplicate=0)
    user_ids = list({each.user_id for each in batch})
    with service.commit() as commit:
        impressions.lock_users(commit.tx, user_ids)
        count = _add(commit, _rows(commit.tx, batch, arrival_us))
        impressions.drop_empty_users(commit.tx, user_ids)
    return ImpressionsRecorded(recorded=count, duplicate=len(batch) - count)


def _rows(tx: Transaction, batch: Sequence[Impression], arrival_us: int) -> list[StoredImpression]:
    """Less the retries that have a `list_id` and no time."""
    keyed = [(each, impression_key(each)) for each in batch]
    retried = impressions.held_lists(
        tx, [(each.user_id, key) for each, key in keyed if each.list_id and each.time_us is None]
    )
    running = {}
    if any(each.list_id for each in batch):
        running = {experiment.number: experiment for experiment in experiments.get_all(tx)}
    rows = []
    for (user_id, item_ids, time_us, list_id, placement), key in keyed:
        if time_us is None and (user_id, key) in retried:
            continue
        proven = proven_variant(list_id, user_id, running) if list_id and running else None
        time_us, items = arrival_us if time_us is None else time_us, "\n".join(item_ids)
        rows.append(
            StoredImpression(user_id, time_us, key, items, list_id, placement, *(proven or ()))
        )
    return rows


def _add(commit: Commit, rows: Sequence[StoredImpression]) -> int:
    """Store those that are new, and return their number."""
    tx, distinct = commit.tx, {row.identity: row for row in rows}
    if (newest_us := impressions.newest_us(tx)) is not None:
        maybe_held = [row.identity for row in distinct.values() if row.time_us <= newest_us]
        for identity in impressions.held(tx, maybe_held):
            del distinct[identity]
    if new := list(distinct.values()):
        impressions.add(tx, new)
        tally = Tally()
        tally.count(new, 1)
        attribution.follow_impressions(commit, tally, new)
        tally.save(tx, commit.lane)
    return len(new)


def remove(commit: Commit, user_id: str, *, heir: str | None = None) -> bool:
    """Erase a locked user's impressions and their part in the reports, or hand both to an `heir`.

    An impression stays in the variant that made it. Returns whether there was anything.
    """
    tx, tally = commit.tx, Tally()
    rows = impressions.take(tx, user_id)
    tally.count(rows, -1)
    tally.save(tx, commit.lane)
    if pruned := experiments.counts(tx, [user_id]):  # what is left is of pruned impressions
        changes = {subject: (-shown, -taken) for subject, (shown, taken) in pruned.items()}
        if heir is not None:
            changes |= {(heir, *subject[1:]): counts for subject, counts in pruned.items()}
        counters.lock_lane(tx, commit.lane)
        experiments.add_counts(tx, commit.lane, changes)
    if heir is not None:
        _add(commit, [row._replace(user_id=heir, credits=()) for row in rows])
    return bool(rows or pruned)


def prune(service: Service) -> Iterator[int]:
    """Delete old impressions, and the results of experiments that have ended. The reports keep
    their totals. Yields after each small transaction, and is safe to abandon."""
    before_us = _cutoff_us(service)
    while True:
        with service.database.write() as tx:
            count = 0 if before_us is None else impressions.prune_some(tx, before_us, _PRUNED_ROWS)
            count = count or experiments.prune_some(tx, _PRUNED_ROWS)
        if not count:
            return
        yield count


def _cutoff_us(service: Service) -> int | None:
    """Age counts from the newest event or impression, so that an old log can be learned from."""
    with service.database.read() as tx:
        newest_us = impressions.newest_us(tx)
        if newest_us is None or not service.settings.impression_retention_days:
            return None
        newest_us = max([newest_us, *(day * DAY_US for day in counters.events_by_day(tx))])
    kept_us = round(service.settings.impression_retention_days * DAY_US)
    return min(newest_us, service.clock()) - kept_us
