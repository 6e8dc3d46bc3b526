"""The trainer's work: one run from end to end, and the loop that waits for the next."""

import logging
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from typing import NoReturn, cast

from threadpoolctl import threadpool_limits

from app.domain.errors import DriftrecError, UnavailableError
from app.domain.jobs import Job, Status
from app.service.admin import jobs
from app.service.admin.versions import Summary
from app.service.core import Service
from app.service.events import impressions
from app.store import feed, models
from app.store.database import Transaction
from app.store.timeline import RewoundError, Timeline
from app.training.cluster_parts import ClusterParts
from app.training.learn import Learned, learn, nothing_learned
from app.training.lease import Lease, LeaseLostError, Watch, claim
from app.training.parts import LocalParts, Parts
from app.training.publish import publish, publish_first, snapshot_number, tidy
from app.training.schedule import schedule
from app.training.snapshot import take_snapshot
from app.training.sweep import sweep

_POLL_S = 0.1
_RETRY_S = 1.0
_TURN_S = 0.004
"""A pause in which a writer that waits for SQLite gets its turn."""
_CHORES_EVERY_S = 60.0

_log = logging.getLogger(__name__)


def run_job(service: Service, lease: Lease) -> Job | None:
    """The finished job, or None if it is no longer this trainer's."""
    try:
        with lease, threadpool_limits(1):
            try:
                job = _train(service, lease)
            except (LeaseLostError, RewoundError):
                raise
            except Exception as error:
                is_known = isinstance(error, DriftrecError)
                _log.error("job %d failed: %s", lease.job.id, error, exc_info=not is_known)
                cause = str(error) if is_known else f"{type(error).__name__}: {error}"
                job = _end(lease, "failed", cause)
    except (LeaseLostError, RewoundError):
        _log.warning(
            "job %d was taken over by another trainer, or lost in a failover", lease.job.id
        )
        return None
    _log.info("job %d %s: %s", job.id, job.status, job.reason or f"model {job.model_version}")
    return job


def _train(service: Service, lease: Lease) -> Job:
    service = service.on_timeline(timeline := Timeline())
    with service.database.snapshot() as tx:
        start_cursor, last = feed.ends(tx), None if lease.job.fresh else _active(tx)
        # A worker of a cluster cannot publish.
        wants_preview = not models.versions(tx) and service.settings.dask_address is None
    with closing(_open_parts(service, lease.job)) as parts:
        snapshot = take_snapshot(
            service.database, parts, lambda share: lease.report("reading", 0.1 * share)
        )
        if snapshot is not None:
            first = partial(
                publish_first, service, lease, cursor=snapshot.cursor, timeline=timeline
            )
            settings, preview = service.settings.without_keys(), first if wants_preview else None
            fit = partial(learn, snapshot, last=last, settings=settings, preview=preview)
            learned = parts.run(fit, lease.report)
        elif lease.job.fresh and any(start_cursor):  # everyone has been erased
            learned = nothing_learned()
        else:
            return _end(lease, "skipped", "there are no events to learn from")
    # A fresh run publishes even a worse model, since the old ones may hold traces of erased users.
    if learned.objection and not lease.job.fresh:
        return _end(lease, "skipped", learned.objection)
    lease.report("publishing", 0.95)
    return publish(service, lease, learned, snapshot.cursor if snapshot else start_cursor, timeline)


def _active(tx: Transaction) -> Learned | None:
    version = models.get_control(tx).active_version
    for entry in models.versions(tx):
        if entry.version == version:
            return Learned(models.load(tx, version)[0], cast(Summary, entry.summary))
    return None


def _end(lease: Lease, status: Status, reason: str) -> Job:
    with lease.write() as tx:
        return lease.finish(tx, status, reason, models.get_control(tx).active_version)


def _open_parts(service: Service, job: Job) -> Parts:
    address = service.settings.dask_address
    if address is None:
        return LocalParts()
    return ClusterParts(address, service.database, snapshot_number(job))


def retrain(service: Service, *, fresh: bool = False, watch: Watch = lambda job: None) -> Job:
    """Ask for a run and see it through: here, unless another trainer gets to it first."""
    job = jobs.request(service, fresh=fresh)
    while not job.is_finished:
        if lease := claim(service, watch):
            run_job(service, lease)
        else:
            watch(job)
            time.sleep(_POLL_S)
        job = jobs.get(service, job.id)
    return job


def chores(service: Service) -> Iterator[int]:
    """Upkeep between jobs: replay stale users, and delete old models, feed and impressions.

    Yields after each step how many users it has brought up to date.
    """
    with suppress(RewoundError):  # the next round of chores starts again
        yield from sweep(service.on_timeline(Timeline()))
    tidy(service)
    for _ in impressions.prune(service):
        time.sleep(_TURN_S)
        yield 0


def work(service: Service) -> NoReturn:
    """Jobs come first; chores fill the time between them."""
    started_us, pending = service.clock(), chores(service)
    last_version, chores_at_s = None, 0.0
    while True:
        try:
            schedule(service, started_us)
            if lease := claim(service):
                run_job(service, lease)
            with service.database.read() as tx:
                version = models.get_control(tx).active_version
            if version != last_version:
                last_version, pending = version, chores(service)
            if next(pending, None) is not None:
                chores_at_s = time.monotonic()
            elif time.monotonic() - chores_at_s > _CHORES_EVERY_S:  # imports leave stale users
                chores_at_s, pending = time.monotonic(), chores(service)
            else:
                time.sleep(_POLL_S)
        except UnavailableError as error:
            _log.warning("the trainer is waiting: %s", error)
            last_version = None
            time.sleep(_RETRY_S)
