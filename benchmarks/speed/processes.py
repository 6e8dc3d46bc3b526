"""Commands and servers, with default settings whatever the shell or a `.env` says."""

import http.client
import json
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

DRIFTREC = (sys.executable, "-m", "app")
LOOPBACK = "127.0.0.1"
_ROOT = Path(__file__).resolve().parents[2]
_PATIENCE_S = 300


class BenchmarkError(Exception):
    """A row cannot be measured. The others still are."""


class MissingError(BenchmarkError):
    """This machine lacks something."""


class Usage(NamedTuple):
    seconds: float
    peak_bytes: float


def environment(database_url: str = "") -> dict[str, str]:
    """Training runs only when a benchmark asks for it."""
    kept = {k: v for k, v in os.environ.items() if not k.upper().startswith("DRIFTREC_")}
    own = {"DRIFTREC_DATABASE_URL": database_url, "DRIFTREC_RETRAIN_INTERVAL": "0"}
    return kept | own | {"PYTHONPATH": str(_ROOT)}


def run(*command: object, cwd: Path, database_url: str = "") -> Usage:
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.speed.usage", *map(str, command)],
        cwd=cwd,
        env=environment(database_url),
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise BenchmarkError(f"a command failed: {done.stderr[-500:]}")
    return Usage(*map(float, done.stdout.split()))


class Server(NamedTuple):
    process: psutil.Process
    port: int
    ready_after_s: float

    def connect(self) -> closing[http.client.HTTPConnection]:
        return _connect(self.port)

    def ask(self, method: str, path: str, body: object = None) -> Any:
        with self.connect() as connection:
            return json.loads(request(connection, method, path, body))


def request(
    connection: http.client.HTTPConnection, method: str, path: str, body: object = None
) -> bytes:
    data = None if body is None else json.dumps(body).encode()
    connection.request(method, path, data, {"Content-Type": "application/json"})
    answer = connection.getresponse()
    content = answer.read()
    if answer.status >= 300:
        raise BenchmarkError(f"{method} {path} answered {answer.status}: {content[:200]!r}")
    return content


@contextmanager
def serving(*command: str, cwd: Path, database_url: str = "") -> Iterator[Server]:
    """Once it is ready. It logs to a file, as a deployment would."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    log_path, started_s = cwd / f"server-{port}.log", time.perf_counter()
    with log_path.open("wb") as log:
        options = {"cwd": cwd, "env": environment(database_url), "stdout": log, "stderr": log}
        process = psutil.Popen([*command, "--port", str(port)], **options)
    try:
        while not _is_ready(port):
            if process.poll() is not None or time.perf_counter() - started_s > _PATIENCE_S:
                raise BenchmarkError(f"a server did not start: {log_path.read_text()[-500:]}")
            time.sleep(0.01)
        yield Server(process, port, time.perf_counter() - started_s)
    finally:
        if process.poll() is None:
            process.terminate()
        process.wait()


def _connect(port: int) -> closing[http.client.HTTPConnection]:
    return closing(http.client.HTTPConnection(LOOPBACK, port, timeout=_PATIENCE_S))


def _is_ready(port: int) -> bool:
    with suppress(OSError, BenchmarkError), _connect(port) as connection:
        request(connection, "GET", "/health/ready")
        return True
    return False
