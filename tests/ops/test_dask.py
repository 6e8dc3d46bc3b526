"""Training on a scheduler and two workers, each a process of its own."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client

from app.model import records
from app.store import models
from app.training import cluster, ratings, snapshot, trainer
from tests.logs import two_camps
from tests.servers import environment, free_port

pytestmark = pytest.mark.processes

_SCHEDULER = """
import asyncio, sys, distributed
async def main():
    async with distributed.Scheduler(
        host="127.0.0.1", port=int(sys.argv[1]), dashboard=False, dashboard_address="127.0.0.1:0"
    ) as scheduler:
        await scheduler.finished()
asyncio.run(main())
"""
_WORKER = "--host 127.0.0.1 --nthreads 1 --no-nanny --no-dashboard --dashboard-address 127.0.0.1:0"


@contextmanager
def dask_cluster(folder, workers):
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    worker = ["-m", "dask", "worker", address, "--local-directory", folder, *_WORKER.split()]
    with ExitStack() as running:
        log, processes = running.enter_context((folder / "dask.log").open("wb")), []
        for arguments in (["-c", _SCHEDULER, str(port)], *[worker] * workers):
            options = {"cwd": folder, "env": environment(), "stdout": log, "stderr": log}
            processes.append(subprocess.Popen([sys.executable, *arguments], **options))
            running.callback(processes[-1].wait)
            running.callback(processes[-1].kill)
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield SimpleNamespace(address=address, scheduler=processes[0], workers=processes[1:])


def parts_held(address):
    """By each worker's process id."""

    def look(dask_worker):
        import os

        return os.getpid(), sum(key.startswith("_load") for key in dask_worker.data)

    with Client(address, set_as_default=False) as client:
        return dict(client.run(look).values())


def train(api, watch=lambda job: None):
    job = trainer.retrain(api.service, fresh=True, watch=watch)
    assert job.status == "succeeded", job.reason
    with api.service.database.snapshot() as tx:
        return dict(records.leaves(models.load(tx, job.model_version)[0]))


def assert_same_model(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-6, atol=1e-6, err_msg=name)


def parts_left(api):
    with api.service.database.engine.connect() as connection:
        return connection.exec_driver_sql("SELECT count(*) FROM snapshot_parts").scalar()


def test_a_cluster_gives_the_local_model_whatever_dies(postgres_url, start, tmp_path, monkeypatch):
    monkeypatch.setattr(snapshot, "_MIN_PART_EVENTS", 150)
    monkeypatch.setattr(ratings, "_MAX_ITERATIONS", 8)
    here = start(postgres_url)
    here.tell(two_camps())
    local = train(here)
    with dask_cluster(tmp_path, workers=2) as dask:
        api, held = start(postgres_url, dask_address=dask.address), {}
        assert_same_model(train(api), local)

        def kill_the_busier_worker(job):
            if len(job.objective) == 3 and not held:
                held.update(parts_held(dask.address))
                max(dask.workers, key=lambda worker: held[worker.pid]).kill()

        assert_same_model(train(api, kill_the_busier_worker), local)
        assert sum(held.values()) >= 5
        assert [worker.poll() for worker in dask.workers].count(-9) == 1

        def kill_the_scheduler(job):
            if len(job.objective) == 3:
                dask.scheduler.kill()

        job = trainer.retrain(api.service, fresh=True, watch=kill_the_scheduler)
    assert job.status == "failed"
    assert job.reason.startswith("the Dask cluster")
    assert job.model_version == 3
    assert parts_left(api) == 0


def test_an_unreachable_scheduler_fails_the_job_and_says_so(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    address = f"tcp://127.0.0.1:{free_port()}"
    api = start(sqlite_url, dask_address=address)
    api.tell(two_camps())
    job = api.retrain()
    assert job["status"] == "failed"
    assert job["reason"].startswith("DRIFTREC_DASK_ADDRESS")
    assert address in job["reason"]
