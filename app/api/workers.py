"""Supervises the processes of `serve --workers`.

uvicorn's supervisor waits for each worker in turn, as long as a first start may take, so one frozen
worker would hold up the replacement of the others, and the shutdown. This one never waits on one.
"""

import logging
import time
from contextlib import suppress
from socket import socket
from weakref import WeakKeyDictionary

from uvicorn.config import STARTUP_FAILURE, Config
from uvicorn.supervisors.multiprocess import Multiprocess, Process

START_S = 300
"""How long a starting worker may be silent: a first start compiles the kernels."""
_FROZEN_S = 10
_TICK_S = 0.5  # how often uvicorn calls `keep_subprocess_alive`

_log = logging.getLogger(__name__)


class Workers(Multiprocess):
    def __init__(self, config: Config, listener: socket, *, stop_within_s: float) -> None:
        super().__init__(config, [listener])
        self._stop_within_s = stop_within_s
        # Counted in ticks, so that pausing the whole machine does not make every worker late.
        self._time_left_s: WeakKeyDictionary[Process, float] = WeakKeyDictionary()

    def keep_subprocess_alive(self) -> None:
        for position, worker in enumerate(self.processes):
            if self.should_exit.is_set() or (worker.exitcode is None and self._answers(worker)):
                continue
            fault = "froze" if worker.exitcode is None else f"ended with status {worker.exitcode}"
            worker.kill()
            worker.join()
            if worker.exitcode == STARTUP_FAILURE:  # a new one would fail alike
                self.should_exit.set()
            else:
                _log.error("worker %s %s; starting another", worker.pid, fault)
                self.processes[position] = Process(self.config, self.sockets)
                self.processes[position].start()

    def _answers(self, worker: Process) -> bool:
        """Keep one ping outstanding, and say whether its answer is still in time."""
        pipe = worker.parent_conn
        with suppress(OSError, EOFError):  # it has just ended, which the next tick will see
            if worker not in self._time_left_s or pipe.poll():
                has_started = pipe.poll() and pipe.recv()
                self._time_left_s[worker] = _FROZEN_S if has_started else START_S
                pipe.send(b"ping")
        self._time_left_s[worker] -= _TICK_S
        return self._time_left_s[worker] > 0

    def terminate_all(self) -> None:
        # While this copy is open, the port takes connections that nobody will answer.
        for listener in self.sockets:
            listener.close()
        super().terminate_all()

    def join_all(self) -> None:
        deadline_s = time.monotonic() + self._stop_within_s
        for worker in self.processes:
            worker.process.join(max(deadline_s - time.monotonic(), 0))
            worker.kill()
            worker.join()
