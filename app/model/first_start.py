"""A start that has to compile: it reports its progress, and puts the other cores to work.

numba compiles one function at a time in a process. So other processes call the kernels that this
one needs last, and it finds them in the cache. It never waits for them: what they have not
finished, or could not store, it compiles itself.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from numba.core import event

from app.model.cores import cores

_USUAL_KERNELS = 18
"""About so many are left to this process. Only the reported share depends on it."""

Job = Callable[[], None]
"""A module's function that calls some kernels with the types that they will really get."""


@contextmanager
def first_start(report: Callable[[float], None], ahead: Sequence[Job]) -> Iterator[None]:
    """Does nothing unless the block compiles. Then `report` gets the share done, from zero."""
    with ExitStack() as stack:
        compiled = 0

        def on_kernel() -> None:
            nonlocal compiled
            if not compiled:
                spare = _spare_cores()
                for n in range(min(spare, len(ahead))):
                    with suppress(OSError):
                        stack.enter_context(_running(ahead[n::spare]))
            report(min(compiled / _USUAL_KERNELS, 0.99))
            compiled += 1

        stack.enter_context(event.install_listener("numba:compile", _Listener(on_kernel)))
        yield


class _Listener(event.Listener):  # type: ignore[misc]
    def __init__(self, on_kernel: Callable[[], None]) -> None:
        self._on_kernel = on_kernel

    def on_start(self, started: event.Event) -> None:
        if not started.data["dispatcher"].targetoptions.get("no_cpython_wrapper"):  # not a helper
            self._on_kernel()

    def on_end(self, ended: event.Event) -> None:
        pass


def _spare_cores() -> int:
    """None for one of several workers, since the others compile too."""
    return 0 if multiprocessing.parent_process() else cores() - 1


@contextmanager
def _running(jobs: Sequence[Job]) -> Iterator[None]:
    """Not by `multiprocessing`, which would import the caller's main module again."""
    calls = [f"from {job.__module__} import {job.__name__} as job; job()" for job in jobs]
    code = "\n".join([f"import gc; gc.set_threshold{gc.get_threshold()}", *calls])
    with subprocess.Popen(
        [sys.executable, "-P", "-c", code],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,  # a failure shows when this process gets there
    ) as process:
        try:
            yield
        finally:
            process.kill()
