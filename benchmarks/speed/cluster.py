"""Training and `export-lists` through a Dask cluster on loopback, with each process's memory."""

import re
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from app.model.cores import cores
from benchmarks.speed.bench import Bench
from benchmarks.speed.deployment import postgres_schema
from benchmarks.speed.processes import DRIFTREC, LOOPBACK, MissingError, environment, run
from benchmarks.speed.table import Cost, Line

_SCHEDULER = f"""
import asyncio, sys, distributed
async def main():
    async with distributed.Scheduler(
        host="{LOOPBACK}", port=int(sys.argv[1]), dashboard=False, dashboard_address="{LOOPBACK}:0"
    ) as scheduler:
        await scheduler.finished()
asyncio.run(main())
"""
_WORKER = (
    f"--host {LOOPBACK} --nthreads 1 --memory-limit 0 --no-nanny --no-dashboard "
    f"--dashboard-address {LOOPBACK}:0"
)
_START_S = 240


class Dask(NamedTuple):
    address: str
    scheduler: subprocess.Popen[bytes]
    workers: list[subprocess.Popen[bytes]]


@contextmanager
def dask_cluster(folder: Path, workers: int, env: Mapping[str, str]) -> Iterator[Dask]:
    """Once every worker has joined. Each is a process of its own, as is the scheduler."""
    try:
        import distributed
    except ModuleNotFoundError:
        raise MissingError('Dask comes with pip install ".[dask]"') from None
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    address, connect = f"tcp://{LOOPBACK}:{port}", partial[Any](distributed.Client)
    worker = ["-m", "dask", "worker", address, "--local-directory", str(folder), *_WORKER.split()]
    with ExitStack() as running:
        log, processes = running.enter_context((folder / "dask.log").open("wb")), []
        for arguments in (["-c", _SCHEDULER, str(port)], *[worker] * workers):
            command = [sys.executable, *arguments]
            processes.append(subprocess.Popen(command, cwd=folder, env=env, stdout=log, stderr=log))
            running.callback(processes[-1].wait)
            running.callback(processes[-1].kill)
        with connect(address, timeout=_START_S, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=_START_S)
        yield Dask(address, processes[0], processes[1:])


def through_dask(bench: Bench) -> Iterator[Line]:
    """On PostgreSQL, whose snapshots workers can share, with a worker for each core."""
    if sys.platform != "linux":
        raise MissingError("the peak memory of a running process is read from Linux's /proc")
    _ = bench.tiny_training  # which compiles the kernels
    with postgres_schema() as url:
        loading = bench.driftrec("import", bench.log, database_url=url)
        with dask_cluster(bench.scratch, cores(), environment()) as dask:
            command = ("env", f"DRIFTREC_DASK_ADDRESS={dask.address}", *DRIFTREC)
            on_dask = partial(run, *command, cwd=bench.scratch, database_url=url)
            training, export = on_dask("retrain"), on_dask("export-lists", bench.new_path(".csv"))
            peaks = [_peak_bytes(process.pid) for process in (dask.scheduler, *dask.workers)]
    yield Cost("Dask: `driftrec import`, without it", loading.seconds, "s")
    yield Cost("Dask: peak memory of `driftrec import`", loading.peak_bytes, "B")
    yield Cost("Dask: peak memory of the trainer", training.peak_bytes, "B")
    yield Cost("Dask: `driftrec retrain`", training.seconds, "s")
    yield Cost("Dask: `driftrec export-lists`", export.seconds, "s")
    yield Cost("Dask: peak memory of `driftrec export-lists`", export.peak_bytes, "B")
    for number, peak in enumerate(peaks):
        name = f"worker {number}" if number else "the scheduler"
        yield Cost(f"Dask: peak memory of {name}", peak, "B")


def _peak_bytes(pid: int) -> int:
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return 1024 * int(kilobytes)
