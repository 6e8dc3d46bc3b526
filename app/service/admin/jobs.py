"""Asking for a training run, and watching it."""

from typing_extensions import TypedDict

from app.domain.errors import NotFoundError
from app.domain.jobs import Job, Status
from app.domain.values import format_optional_time, format_time
from app.service.core import Service
from app.store import jobs, models
from app.store.database import Transaction


class JobView(TypedDict):
    """`objective` is what EM maximises, per rating, after each iteration. `reason` says why a run
    was skipped or failed, or what a run that succeeded could not learn."""

    id: int
    status: Status
    model_version: int | None
    reason: str | None
    fresh: bool
    scheduled: bool
    stage: str | None
    progress: float
    objective: list[float]
    created_at: str
    started_at: str | None
    finished_at: str | None


class JobList(TypedDict):
    """Newest first."""

    jobs: list[JobView]


def request(service: Service, *, fresh: bool) -> Job:
    """Queue a run for a trainer, and resume the schedule if a rollback had paused it."""
    with service.database.write() as tx:
        control = models.get_control(tx, lock=True)
        models.set_control(tx, control._replace(schedule_held=False))
        return enqueue(tx, service.clock(), fresh=fresh, scheduled=False)


def enqueue(tx: Transaction, now_us: int, *, fresh: bool, scheduled: bool) -> Job:
    """Queue a job, or merge the request into one that is queued and so has yet to read the log."""
    last = next(iter(jobs.latest(tx, 1)), None)
    if last and last.status == "queued":
        job = last._replace(fresh=last.fresh or fresh, scheduled=last.scheduled and scheduled)
    else:
        job = Job(last.id + 1 if last else 1, "queued", fresh, scheduled, now_us)
    jobs.add(tx, job)
    return job


def get(service: Service, job_id: int) -> Job:
    with service.database.read() as tx:
        job = jobs.get(tx, job_id)
    if job is None:
        raise NotFoundError(f"id: there is no job {job_id}; the last {jobs.KEPT} are kept")
    return job


def latest(service: Service) -> list[Job]:
    with service.database.read() as tx:
        return jobs.latest(tx)


def is_any_running(service: Service) -> bool:
    """Whether a trainer holds an unexpired lease. A job's status outlives a trainer that died."""
    with service.database.read() as tx:
        return any((job.lease_until_us or 0) > service.clock() for job in jobs.latest(tx, 2))


def report(service: Service, job: Job) -> JobView:
    """The job's view. On success, load its model first, so that the caller's next list uses it."""
    if job.status == "succeeded":
        service.follower.catch_up()
    return _view(job)


def report_all(service: Service) -> JobList:
    found = latest(service)
    service.follower.catch_up()
    return JobList(jobs=list(map(_view, found)))


def _view(job: Job) -> JobView:
    return JobView(
        id=job.id,
        status=job.status,
        model_version=job.model_version,
        reason=job.reason,
        fresh=job.fresh,
        scheduled=job.scheduled,
        stage=job.stage,
        progress=job.progress,
        objective=list(job.objective),
        created_at=format_time(job.created_us),
        started_at=format_optional_time(job.started_us),
        finished_at=format_optional_time(job.finished_us),
    )
