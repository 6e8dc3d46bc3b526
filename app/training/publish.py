"""Making a model the active one, in transactions short enough that no rating waits long."""

import time

from app.domain.jobs import Job
from app.service.core import Service
from app.store import feed, models, snapshots
from app.store.database import Transaction
from app.training.learn import Learned
from app.training.lease import Lease

KEPT_VERSIONS = 5
_TURN_S = 0.004
"""SQLite's writers do not queue: without a pause, one that waits may never get its turn."""


def publish(service: Service, lease: Lease, learned: Learned, cursor: feed.Cursor) -> Job:
    with lease.write() as tx:
        older = [entry.version for entry in models.versions(tx)]
    version = max(older, default=models.UNTRAINED) + 1
    for number, chunk in enumerate(models.chunks(learned.model)):
        with lease.write() as tx:
            models.stage_chunk(tx, version, number, chunk)
        time.sleep(_TURN_S)

    job = lease.job
    with lease.write() as tx:
        control = models.get_control(tx)
        if job.scheduled and control.schedule_held:
            reason = "a rollback came while it ran"
            return lease.finish(tx, "skipped", reason, control.active_version)
        models.add(tx, models.Version(version, service.clock(), cursor, dict(learned.summary)))
        models.set_control(tx, models.Control(version, schedule_held=False))
        models.remove_before(tx, version if job.fresh else version - KEPT_VERSIONS + 1)
        if job.fresh:  # no trace of an erased user may outlast the job
            snapshots.clear(tx, up_to=snapshot_number(job))
            while _tidy_some(tx):
                pass
        return lease.finish(tx, "succeeded", _shortfall(learned), version)


def snapshot_number(job: Job) -> int:
    return job.id * 100 + job.attempts


def tidy(service: Service) -> None:
    """Drop what only versions that are gone had any use for."""
    while True:
        with service.database.write() as tx:
            models.get_control(tx, lock=True)
            if not _tidy_some(tx):
                return
        time.sleep(_TURN_S)


def _tidy_some(tx: Transaction) -> bool:
    oldest = next(reversed(models.versions(tx)), None)
    return oldest is not None and (
        models.remove_a_chunk_before(tx, oldest.version) or feed.prune_some(tx, oldest.feed_cursor)
    )


def _shortfall(learned: Learned) -> str | None:
    if learned.model.ratings.is_trained:
        return None
    if not learned.summary["events"]:
        return "there are no events, so the new model is empty"
    return "the log has no ratings that differ, so only the lists were learned"
