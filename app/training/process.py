"""The trainer as a process: alone, or as a child that its server restarts."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from app.domain.errors import UnavailableError
from app.logs import configure_logging
from app.orphans import end_with_parent
from app.settings import Settings

_NICENESS = 10
_RESTART_S = 1.0
_GRACE_S = 5.0

_log = logging.getLogger(__name__)


def run_trainer(settings: Settings) -> None:
    """Run training jobs until SIGTERM. An unfinished job is left for the next trainer."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    configure_logging(settings)
    from app.service.core import Service
    from app.training.trainer import work

    while True:
        try:
            with Service(settings) as service:
                work(service)
        except UnavailableError as error:
            _log.warning("the trainer is waiting: %s", error)
            time.sleep(_RESTART_S)


def _run_as_child(settings: Settings) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the server, which stops us
    end_with_parent()
    if hasattr(os, "nice"):  # requests come first
        os.nice(_NICENESS)
    run_trainer(settings)


@contextmanager
def supervised_trainer(settings: Settings) -> Iterator[None]:
    stopping = threading.Event()

    def supervise() -> None:
        while not stopping.is_set():
            child = multiprocessing.get_context("spawn").Process(
                target=_run_as_child, args=(settings,), name="trainer"
            )
            child.start()
            _log.info("the trainer runs as process %s", child.pid)
            while child.is_alive() and not stopping.is_set():
                child.join(0.1)
            # A SIGTERM to the whole group, as systemd sends, ends the child before the server.
            if not stopping.wait(_RESTART_S):
                _log.error("the trainer ended with status %s; starting it again", child.exitcode)
            child.terminate()
            child.join(_GRACE_S)
            child.kill()
            child.join()

    supervisor = threading.Thread(target=supervise, name="supervisor")
    supervisor.start()
    try:
        yield
    finally:
        stopping.set()
        supervisor.join()
