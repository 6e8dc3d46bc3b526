"""Training and exports on a scheduler and its workers, each a process of its own."""

import time
from contextlib import closing
from functools import partial
from itertools import count

import numpy as np
import pytest
from distributed import Client

from app.model import records
from app.service.lists.options import ListOptions
from app.store import models, snapshots
from app.training import cluster, list_export, snapshot, trainer
from benchmarks.speed.cluster import dask_cluster
from tests.logs import START, two_camps
from tests.servers import environment, eventually, free_port

pytestmark = pytest.mark.processes


def holders(address, start):
    """The process ids of the workers that have a task, or its result, whose key starts so."""

    def look(dask_worker):
        import os

        return any(key.startswith(start) for key in dask_worker.state.tasks) and os.getpid()

    with Client(address, set_as_default=False) as client:
        return set(filter(None, client.run(look).values()))


def kill(dask, pids):
    worker = next(worker for worker in dask.workers if worker.pid in pids)
    worker.kill()
    worker.wait()


def lose_workers(monkeypatch, dask, **turns):
    """For each function, kill the worker that is given its task of this number."""
    submit = cluster.Cluster.submit

    def submit_and_kill(self, *call):
        future = submit(self, *call)
        name = future.key.partition("-")[0]
        turns[name] = turns.get(name, 0) - 1
        if turns[name] == 0:
            kill(dask, eventually(lambda: holders(dask.address, future.key)))
        return future

    monkeypatch.setattr(cluster.Cluster, "submit", submit_and_kill)


def losing_workers_in_a_fit(dask):
    """A watcher that kills a worker with parts of the log during EM, and later the leader."""
    lost = []

    def watch(job):
        if len(lost) < 2 and len(job.objective) > 2 + 4 * len(lost):
            leader = holders(dask.address, "_leading")
            lost.append(leader if lost else holders(dask.address, "_lay_out") - leader)
            kill(dask, lost[-1])

    return watch


def exported(api):
    pieces = list_export.export_lists(api.service, ListOptions(), "csv")
    return b"".join(piece.lines for piece in pieces)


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


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(snapshot, "_MIN_PART_EVENTS", 150)
    monkeypatch.setattr(list_export, "_PART_USERS", 16)
    monkeypatch.setattr(list_export, "cores", lambda: 1)


@pytest.mark.usefixtures("small_parts")
def test_losing_a_worker_in_each_stage_changes_nothing(postgres_url, start, tmp_path, monkeypatch):
    here = start(postgres_url)
    here.tell(two_camps())
    local = train(here)
    export = snapshots.export

    def export_and_write(tx):
        name = export(tx)
        here.rate("red9", "r1", 1, START)  # no worker may see it
        return name

    monkeypatch.setattr(snapshots, "export", export_and_write)
    with dask_cluster(tmp_path, 5, environment()) as dask:
        api = start(postgres_url, dask_address=dask.address)
        lose_workers(monkeypatch, dask, _read=3, _on_worker=2)
        assert_same_model(train(api, losing_workers_in_a_fit(dask)), local)
        assert exported(api) == exported(here)
        assert [worker.poll() for worker in dask.workers].count(-9) == 4
    assert parts_left(api) == 0


def count_for_ever(path, _cluster, report):
    try:
        for number in count():
            report("counting", number, None)
            time.sleep(0.05)
    finally:
        path.touch()


def stop_counting(stage, share, objective):
    if (stage, share) == ("counting", 2):
        raise InterruptedError


@pytest.mark.usefixtures("small_parts")
def test_sqlite_trains_alike_and_a_lost_scheduler_fails_the_job(sqlite_url, start, tmp_path):
    here = start(sqlite_url)
    here.tell(two_camps())
    local = train(here)
    with dask_cluster(tmp_path, 1, environment()) as dask:
        api = start(sqlite_url, dask_address=dask.address)
        assert_same_model(train(api), local)
        with closing(cluster.Cluster.at(dask.address)) as workers, pytest.raises(InterruptedError):
            workers.lead(partial(count_for_ever, tmp_path / "stopped"), stop_counting)
        assert eventually((tmp_path / "stopped").exists)  # a leader stops once its trainer has gone

        def kill_the_scheduler(job):
            if len(job.objective) >= 3:
                dask.scheduler.kill()

        job = trainer.retrain(api.service, fresh=True, watch=kill_the_scheduler)
    assert job.status == "failed"
    assert job.reason.startswith("the Dask cluster")
    assert job.model_version == 2
    assert parts_left(api) == 0


def test_a_result_that_takes_many_polls_to_arrive_is_sent_once(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_POLL_S", 0.002)
    polls = count()

    def give_up_at_last():
        assert next(polls) < 5000

    with (
        dask_cluster(tmp_path, 1, environment()) as dask,
        closing(cluster.Cluster.at(dask.address)) as workers,
    ):
        assert workers.result(workers.submit(np.ones, 10**7), give_up_at_last).sum() == 10**7
    assert "CommClosedError" not in (tmp_path / "dask.log").read_text()


def test_an_unreachable_scheduler_fails_the_job_and_says_so(start, sqlite_url, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.3)
    address = f"tcp://127.0.0.1:{free_port()}"
    api = start(sqlite_url, dask_address=address)
    api.tell(two_camps())
    job = api.retrain()
    assert job["status"] == "failed"
    assert job["reason"].startswith("DRIFTREC_DASK_ADDRESS")
    assert address in job["reason"]
