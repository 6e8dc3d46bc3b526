"""Making a model the active one. Serving processes then load it through their `Follower`.

Transactions are short, so that writes of events do not wait long. A fresh run is the exception: it
deletes all older data at once, and on SQLite rewrites the file.
"""

import time

from app.domain.errors import UnavailableError
from app.domain.jobs import Job
from app.service.core import Service
from app.store import feed, models, snapshots
from app.store.database import Database, Transaction
from app.store.timeline import Timeline
from app.training.learn import Learned
from app.training.lease import Lease, LeaseLostError

KEPT_VERSIONS = 5
_READERS_WAIT_S = 10.0
_PAUSE_S = 0.004
"""The pause between transactions. SQLite's writers do not queue, so without it one may starve."""


def publish(
    service: Service, lease: Lease, learned: Learned, cursor: feed.Cursor, timeline: Timeline
) -> Job:
    """Store the model, make it active, and finish the job. `timeline` is what the run read."""
    version, chunks = _stage(lease, learned)
    job, summary = lease.job, dict(learned.summary)
    with lease.write() as tx:
        timeline.check(tx)
        _check_staged(tx, version, chunks)
        control = models.get_control(tx)
        if job.scheduled and control.schedule_held:
            reason = "a rollback came while it ran"
            return lease.finish(tx, "skipped", reason, control.active_version)
        models.add(tx, models.Version(version, service.clock(), cursor, summary))
        models.set_control(tx, models.Control(version, schedule_held=False))
        models.remove_before(tx, version if job.fresh else version - KEPT_VERSIONS + 1)
        if job.fresh:  # no trace of an erased user may outlast the job
            snapshots.clear(tx, up_to=snapshot_number(job))
            while _tidy_some(tx):
                pass
        if not (job.fresh and tx.is_sqlite):
            return lease.finish(tx, "succeeded", _caveat(learned), version)
    lease.extend()
    notes = filter(None, [_caveat(learned), _scrub(service.database)])
    with lease.write() as tx:
        return lease.finish(tx, "succeeded", "; ".join(notes) or None, version)


def publish_first(
    service: Service, lease: Lease, learned: Learned, cursor: feed.Cursor, timeline: Timeline
) -> None:
    """Activate a rough first model, so that there is one to serve while the job goes on."""
    if learned.objection:
        return
    version, chunks = _stage(lease, learned)
    with lease.write() as tx:
        timeline.check(tx)
        _check_staged(tx, version, chunks)
        models.add(tx, models.Version(version, service.clock(), cursor, dict(learned.summary)))
        models.set_control(tx, models.Control(version, schedule_held=False))


def _stage(lease: Lease, learned: Learned) -> tuple[int, list[bytes]]:
    """Store the model's chunks under the next version, which nothing reads yet."""
    with lease.write() as tx:
        older = [entry.version for entry in models.versions(tx)]
    version, chunks = max(older, default=models.UNTRAINED) + 1, models.chunks(learned.model)
    for number, chunk in enumerate(chunks):
        with lease.write() as tx:
            _check_staged(tx, version, chunks[:number])
            models.stage_chunk(tx, version, number, chunk)
        time.sleep(_PAUSE_S)
    return version, chunks


def snapshot_number(job: Job) -> int:
    """The key of an attempt's stored log parts. Unlike a job's id, no failover can reuse it."""
    return job.started_us or 0


def _check_staged(tx: Transaction, version: int, chunks: list[bytes]) -> None:
    """Raise if a failover lost any chunk. It loses the newest first, so check only the last."""
    if chunks and not models.is_staged(tx, version, len(chunks) - 1, chunks[-1]):
        raise LeaseLostError


def _scrub(database: Database) -> str | None:
    """Remove the bytes of deleted rows from SQLite's files. Returns what prevented it, if any."""
    cause = "another connection went on reading"
    try:
        database.vacuum()
        if database.truncate_wal(_READERS_WAIT_S):
            return None
    except UnavailableError as error:
        cause = str(error)
    return f"erased data may remain in the database's files, so run it again: {cause}"


def tidy(service: Service) -> None:
    """Delete the chunks of removed models, and the feed records that no kept model needs."""
    while True:
        with service.database.write() as tx:
            models.get_control(tx, lock=True)
            if not _tidy_some(tx):
                return
        time.sleep(_PAUSE_S)


def _tidy_some(tx: Transaction) -> bool:
    oldest = next(reversed(models.versions(tx)), None)
    return oldest is not None and (
        models.remove_a_chunk_before(tx, oldest.version) or feed.prune_some(tx, oldest.feed_cursor)
    )


def _caveat(learned: Learned) -> str | None:
    if learned.objection:
        return f"published because the run was fresh, though {learned.objection}"
    if learned.model.ratings.is_trained:
        return None
    if not learned.summary["events"]:
        return "there are no events, so the new model is empty"
    return "the log has no ratings that differ, so only the lists were learned"
