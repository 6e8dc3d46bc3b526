"""Training jobs. Change them only under the lock of `models.get_control`."""

import orjson
from sqlalchemy import delete, select

from app.domain.jobs import Job
from app.store.database import Row, Transaction
from app.store.query import Query, given, upsert
from app.store.tables import jobs

KEPT = 100

_SAVE = upsert(jobs)
_ONE = Query(select(jobs).where(jobs.c.id == given("id")))
_LATEST = Query(select(jobs).order_by(jobs.c.id.desc()).limit(given("limit")))
_PRUNE = Query(delete(jobs).where(jobs.c.id <= given("id")))


def get(tx: Transaction, job_id: int) -> Job | None:
    row = tx.first(_ONE, id=job_id)
    return _job(row) if row else None


def latest(tx: Transaction, limit: int = KEPT) -> list[Job]:
    """The most recent jobs, newest first."""
    return list(map(_job, tx.all(_LATEST, limit=limit)))


def save(tx: Transaction, job: Job) -> None:
    values = job._asdict() | {"objective": orjson.dumps(job.objective).decode()}
    tx.run(_SAVE, **values)


def add(tx: Transaction, job: Job) -> None:
    save(tx, job)
    tx.run(_PRUNE, id=job.id - KEPT)


def _job(row: Row) -> Job:
    job = Job._make(row)
    objective = orjson.loads(row[Job._fields.index("objective")])
    return job._replace(fresh=bool(job.fresh), scheduled=bool(job.scheduled), objective=objective)
