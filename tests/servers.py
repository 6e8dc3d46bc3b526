"""Real `driftrec` processes on loopback."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import httpx
import psutil

COMMAND = [sys.executable, "-m", "app"]
_FIRST_START_S = 240
"""The first start compiles the kernels."""


def environment(**settings):
    named = {f"DRIFTREC_{name.upper()}": str(value) for name, value in settings.items()}
    # Without cached bytecode, a start takes three times as long.
    return {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "DRIFTREC_RETRAIN_INTERVAL": "0", **named}


def run(*arguments, cwd, **settings):
    command = [*COMMAND, *map(str, arguments)]
    options = {"capture_output": True, "text": True, "timeout": 600}
    return subprocess.run(command, cwd=cwd, env=environment(**settings), **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def eventually(check, seconds=60):
    """The first true result."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.05)
    return result


def is_alive(process):
    """In a container, nobody may be there to reap an orphan that has ended."""
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Process:
    def __init__(self, *arguments, cwd, **settings):
        self.log_path = cwd / f"{arguments[0]}-{time.monotonic_ns()}.log"
        with self.log_path.open("wb") as log:
            self.process = psutil.Popen(
                [*COMMAND, *map(str, arguments)],
                cwd=cwd,
                env=environment(**settings) | {"TMPDIR": str(cwd)},  # a kill leaves files behind
                stdout=log,
                stderr=log,
            )

    @property
    def log(self):
        return self.log_path.read_text()

    def kill(self):
        """As `kill -9` does: this process alone."""
        self.process.kill()
        self.process.wait()

    def stop(self):
        """End it and whatever it has started."""
        if self.process.poll() is None:
            family = self.process.children(recursive=True)
            self.process.terminate()
            with suppress(psutil.TimeoutExpired):
                self.process.wait(30)
            for each in (*family, self.process):
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        self.process.wait()


class Server(Process):
    def __init__(self, *flags, cwd, command="serve", port=None, **settings):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__(command, "--port", self.port, *flags, cwd=cwd, **settings)

    def client(self, **options):
        return httpx.Client(base_url=self.url, timeout=_FIRST_START_S, trust_env=False, **options)

    def wait_until_ready(self):
        def is_ready():
            assert self.process.poll() is None, self.log
            with suppress(httpx.TransportError):
                return client.get("/health/ready").status_code == 200

        with self.client() as client:
            eventually(is_ready, _FIRST_START_S)


@contextmanager
def serving(*flags, cwd, **options):
    server = Server(*flags, cwd=cwd, **options)
    try:
        server.wait_until_ready()
        yield server
    finally:
        server.stop()
