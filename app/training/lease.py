"""The lease on a training job: one trainer holds it at a time, and renews it by heartbeat.

Clocks only decide when a silent trainer's job is taken over. Who may publish is decided by the
job's count of attempts, under a lock, so a skewed clock can waste work but never corrupt it.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import attrgetter
from typing import Self

from app.domain.errors import UnavailableError
from app.domain.jobs import Job, Status
from app.domain.values import SECOND_US
from app.service.core import Service
from app.store import feed, jobs, models
from app.store.database import Transaction

LEASE_US = 10 * SECOND_US
MAX_ATTEMPTS = 4
_HEARTBEAT_S = 0.5
_EXTENDED_LEASE_US = 600 * SECOND_US

_attempt = attrgetter("status", "attempts", "started_us")
"""Identifies an attempt. It includes the start, since a failover may reuse an attempt's number."""

Watch = Callable[[Job], None]
"""A callback that receives the job whenever its progress changes."""


class LeaseLostError(Exception):
    """Another trainer has taken the job over, or a failover has lost this attempt."""


def claimable(tx: Transaction, now_us: int) -> Job | None:
    """The next job to run, unless it is leased. Only the two newest jobs can be unfinished."""
    unfinished = [job for job in jobs.latest(tx, 2) if not job.is_finished]
    return unfinished[-1] if unfinished and (unfinished[-1].lease_until_us or 0) < now_us else None


def claim(service: Service, watch: Watch = lambda job: None) -> "Lease | None":
    with service.database.read() as tx:
        if not claimable(tx, service.clock()):
            return None
    with service.database.write() as tx:
        models.get_control(tx, lock=True)
        job = claimable(tx, now_us := service.clock())
        if job is None:
            return None
        if job.attempts >= MAX_ATTEMPTS:
            reason = f"the trainer stopped in each of {job.attempts} attempts; is memory short?"
            jobs.save(tx, job._replace(status="failed", reason=reason, finished_us=now_us))
            return None
        job = job._replace(
            status="running",
            started_us=now_us,
            attempts=job.attempts + 1,
            lease_until_us=now_us + LEASE_US,
            changes_seen=feed.changes(tx),
        )
        jobs.save(tx, job)
    return Lease(service, job, watch)


class Lease:
    """A trainer's hold on a job. In its `with` block, a thread renews it and saves progress."""

    def __init__(self, service: Service, job: Job, watch: Watch) -> None:
        self._service, self._watch = service, watch
        self._length_us = LEASE_US
        self.job = job
        self._is_lost = False
        self._done = threading.Event()
        self._heartbeat = threading.Thread(target=self._keep_renewing, name="lease", daemon=True)

    def __enter__(self) -> Self:
        self._heartbeat.start()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_rest: object) -> None:
        self._done.set()
        self._heartbeat.join()
        if kind is not None:  # hand an unfinished job on at once
            with (
                suppress(UnavailableError, LeaseLostError),
                self.write() as tx,
            ):
                jobs.save(tx, self.job._replace(lease_until_us=None))

    def report(self, stage: str, share: float, objective: Sequence[float] | None = None) -> None:
        """Note progress for the next heartbeat to save. Raises if the job has been taken over."""
        if self._is_lost:
            raise LeaseLostError
        objective = self.job.objective if objective is None else list(objective)
        self.job = self.job._replace(stage=stage, progress=round(share, 3), objective=objective)
        self._watch(self.job)

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """A write transaction that raises `LeaseLostError` unless this trainer holds the job."""
        with self._service.database.write() as tx:
            models.get_control(tx, lock=True)
            stored = jobs.get(tx, self.job.id)
            if stored is None or _attempt(stored) != _attempt(self.job):
                raise LeaseLostError
            yield tx

    def extend(self) -> None:
        """Lengthen the lease, before a step that locks the database and so blocks renewals."""
        self._length_us = _EXTENDED_LEASE_US
        self._renew()

    def _renew(self) -> None:
        with self.write() as tx:
            jobs.save(tx, self.job._replace(lease_until_us=self._service.clock() + self._length_us))

    def finish(
        self, tx: Transaction, status: Status, reason: str | None, version: int | None
    ) -> Job:
        """Store the job's outcome, in a transaction from `write`."""
        job = self.job._replace(
            status=status,
            reason=reason,
            model_version=version,
            stage=None,
            progress=1.0,
            finished_us=self._service.clock(),
            lease_until_us=None,
        )
        jobs.save(tx, job)
        return job

    def _keep_renewing(self) -> None:
        while not self._done.wait(_HEARTBEAT_S):
            try:
                self._renew()
            except UnavailableError:
                continue
            except LeaseLostError:
                self._is_lost = True
                return
