"""HTTP load from wrk, on loopback."""

import shutil
import signal
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.processes import LOOPBACK, BenchmarkError, MissingError, Server

CONNECTIONS = 32
_SCRIPT = Path(__file__).with_name("requests.lua")


class Load(NamedTuple):
    per_s: float
    p99_s: float


def send(
    server: Server,
    requests: Path,
    *,
    from_s: int,
    duration_s: int,
    pause_s: float = 0.0,
    during: Callable[[], None] | None = None,
) -> Load:
    """Ratings are stamped from `from_s` on. With `during`, the load ends when that returns."""
    if not shutil.which("wrk"):
        raise MissingError("wrk is not installed")
    command = [
        *("wrk", "-t1", f"-c{CONNECTIONS}", f"-d{duration_s}", "--timeout=30", f"-s{_SCRIPT}"),
        *(f"http://{LOOPBACK}:{server.port}", "--", requests, from_s, 1000 * pause_s),
    ]
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as wrk:
        if during:
            try:
                during()
            finally:
                wrk.send_signal(signal.SIGINT)
        output, _ = wrk.communicate()
    if wrk.returncode:
        raise BenchmarkError(f"wrk ended with status {wrk.returncode}")
    answered, took_us, p99_us, failed = map(float, output.splitlines()[-1].split())
    if failed or not answered:
        raise BenchmarkError(f"{failed:.0f} requests failed, and {answered:.0f} were answered")
    return Load(1e6 * answered / took_us, p99_us / 1e6)
