"""Scheduled retraining: after the interval, or sooner once the log has grown by a quarter."""

from app.domain.values import SECOND_US
from app.service.admin.jobs import enqueue
from app.service.core import Service
from app.store import feed, jobs, models
from app.store.database import Transaction

_GROWTH = 0.25
_MIN_GROWTH_EVENTS = 20
_MIN_IDLE_US = 10 * SECOND_US


def schedule(service: Service, started_us: int) -> None:
    """Queue a run if one is due. Before the first, the interval counts from `started_us`."""
    if not service.settings.retrain_interval:
        return
    with service.database.read() as tx:
        if not _is_due(service, tx, started_us):
            return
    with service.database.write() as tx:
        models.get_control(tx, lock=True)
        if _is_due(service, tx, started_us):
            enqueue(tx, service.clock(), fresh=False, scheduled=True)


def _is_due(service: Service, tx: Transaction, started_us: int) -> bool:
    last = next(iter(jobs.latest(tx, 1)), None)
    if models.get_control(tx).schedule_held or (last and not last.is_finished):
        return False
    seen = last.changes_seen if last else 0
    new = feed.changes(tx) - seen
    idle_us = service.clock() - (last.finished_us or 0 if last else started_us)
    if idle_us >= service.settings.retrain_interval * SECOND_US:
        return new > 0 or (last is not None and last.status == "failed")
    return new >= max(_MIN_GROWTH_EVENTS, _GROWTH * seen) and (not last or idle_us >= _MIN_IDLE_US)
