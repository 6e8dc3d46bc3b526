"""Training, model versions and statistics."""

import asyncio
import time
from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from pydantic import Field

from app.api.access import Access
from app.api.answers import json_response
from app.api.fields import Input, Serial
from app.api.proxy import path_prefix
from app.api.routes.users import SourceQuery
from app.api.routing import Routes, TheRuntime, TheService
from app.api.runtime import Runtime
from app.domain.jobs import Job
from app.service.admin import factors, jobs, stats, versions
from app.service.admin.factors import Factors
from app.service.admin.jobs import JobList, JobView
from app.service.admin.stats import Activity, Stats
from app.service.admin.versions import VersionList, VersionView

routes = Routes("Admin", Access.ADMIN)

_POLL_S = 0.05
_TRAINER_TIMEOUT_S = 60


class RetrainQuery(Input):
    wait: bool = Field(False, description="Answer only once the job has finished.")
    fresh: bool = Field(
        False,
        description="Start from nothing and drop older versions, so erased users leave no trace.",
    )


@routes.add(
    "POST",
    "/v1/admin/retrain",
    status_code=202,
    response_model=JobView,
    responses={200: {"model": JobView, "description": "With `wait`: the finished job."}},
)
async def retrain(
    runtime: TheRuntime, request: Request, query: Annotated[RetrainQuery, Query()]
) -> Response:
    """Train on every event acknowledged so far.

    With `wait`, the answer is still 202 if no trainer has been running for a minute.
    """
    job = await runtime.in_thread(partial(jobs.request, runtime.service, fresh=query.fresh))
    if query.wait:
        job = await _wait_for(runtime, request, job)
    view = await runtime.in_thread(partial(jobs.report, runtime.service, job))
    headers = {"Location": f"{path_prefix(request)}/v1/admin/jobs/{job.id}"}
    return json_response(view, 200 if job.is_finished else 202, headers)


async def _wait_for(runtime: Runtime, request: Request, job: Job) -> Job:
    service, deadline_s = runtime.service, time.monotonic() + _TRAINER_TIMEOUT_S
    while not job.is_finished and time.monotonic() < deadline_s:
        if await request.is_disconnected():
            break
        await asyncio.sleep(_POLL_S)
        job = await runtime.in_thread(partial(jobs.get, service, job.id))
        if await runtime.in_thread(partial(jobs.is_any_running, service)):
            deadline_s = time.monotonic() + _TRAINER_TIMEOUT_S
    return job


@routes.add("GET", "/v1/admin/jobs")
def list_jobs(service: TheService) -> JobList:
    """The last 100 training jobs."""
    return jobs.report_all(service)


@routes.add("GET", "/v1/admin/jobs/{id}")
def get_job(service: TheService, id: Serial) -> JobView:
    """A job's progress, its objective by iteration, and why it ended as it did."""
    return jobs.report(service, jobs.get(service, id))


@routes.add("GET", "/v1/admin/models")
def list_models(service: TheService) -> VersionList:
    """The model versions that are kept."""
    return versions.list_all(service)


@routes.add("GET", "/v1/admin/models/{version}")
def get_model(service: TheService, version: Serial) -> VersionView:
    """A version's dynamics, variances, ranker weights and validation figures."""
    return versions.get(service, version)


@routes.add("POST", "/v1/admin/models/{version}/activate")
def activate_model(service: TheService, version: Serial) -> VersionView:
    """Serve this version. A rollback holds off scheduled runs until a retrain is asked for."""
    return versions.activate(service, version)


@routes.add("GET", "/v1/admin/factors")
def get_factors(service: TheService, query: Annotated[SourceQuery, Query()]) -> Factors:
    """What the active model's factors mean: the items at their ends, and each category's place."""
    return factors.describe(service, query.source)


@routes.add("GET", "/v1/admin/stats")
def get_stats(service: TheService) -> Stats:
    """Counts, the active model, and the live prediction error."""
    return stats.stats(service)


@routes.add("GET", "/v1/admin/activity")
def get_activity(service: TheService) -> Activity:
    """Events by day, and the live prediction error by hour."""
    return stats.activity(service)
