"""Runs the application under uvicorn, with its trainer beside it."""

import atexit
import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import uvicorn
from uvicorn.config import STARTUP_FAILURE

from app.api.access import is_loopback
from app.api.protocol import HttpProtocol
from app.api.workers import START_S, Workers
from app.domain.errors import SetupError
from app.logs import configure_logging
from app.orphans import end_with_parent
from app.settings import Settings
from app.store.database import Database
from app.store.migrate import migrate
from app.training.process import supervised_trainer

# With the trainer's 5 s, these stay within the 30 s that Kubernetes allows after SIGTERM.
_DRAIN_S, _CLOSE_S, _EXIT_S = 20, 3, 1
# A load balancer must be the one to close an idle connection, or it may send a request into one
# that we are closing. Most keep them for 60 s, and Google Cloud's for 600 s.
_KEEP_ALIVE_S = 620

_log = logging.getLogger(__name__)


def serve(
    settings: Settings,
    *,
    host: str,
    port: int,
    workers: int = 1,
    with_trainer: bool = True,
    announce: Callable[[str], None] = lambda url: _log.info("serving at %s", url),
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then answer the requests that are under way."""
    if not settings.has_keys and not is_loopback(host):
        raise SetupError(f"set DRIFTREC_API_KEY or DRIFTREC_ADMIN_KEY to serve on {host or 'all'}")
    configure_logging(settings)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # uvicorn raises it again once drained
    with ExitStack() as stack:
        stack.push(_exit_soon_if_signalled)
        listener = stack.enter_context(_bind(host, port))
        database = Database(settings.database_url.get_secret_value())
        migrate(database)
        database.close()
        if with_trainer:
            stack.enter_context(supervised_trainer(settings))
        config = uvicorn.Config(
            partial(_load_app, settings),
            factory=True,
            workers=workers,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            http=HttpProtocol,
            ws="none",
            timeout_graceful_shutdown=_DRAIN_S,
            timeout_worker_healthcheck=START_S,
            timeout_keep_alive=_KEEP_ALIVE_S,
        )
        announce(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        if workers > 1:
            folder = stack.enter_context(TemporaryDirectory(prefix="driftrec-metrics-"))
            os.environ["PROMETHEUS_MULTIPROC_DIR"] = folder
            (pool := Workers(config, listener, stop_within_s=_DRAIN_S + _CLOSE_S)).run()
            has_failed = any(worker.exitcode == STARTUP_FAILURE for worker in pool.processes)
        else:
            (server := uvicorn.Server(config)).run([listener])
            has_failed = not server.started
        if has_failed:
            raise SetupError("the service could not start: the log above says why")


def _exit_soon_if_signalled(_kind: object, cause: BaseException | None, _trace: object) -> None:
    """Python waits at exit for every pool's threads, and one may be in the middle of an import.
    Its open transaction is rolled back, as after a crash."""
    is_sigterm = isinstance(cause, SystemExit) and cause.code is None
    if not is_sigterm and not isinstance(cause, KeyboardInterrupt):
        return

    def leave() -> None:
        atexit._run_exitfuncs()  # which remove temporary folders
        os._exit(0 if is_sigterm else 128 + signal.SIGINT)

    timer = threading.Timer(_EXIT_S, leave)
    timer.daemon = True
    timer.start()


def _bind(host: str, port: int) -> socket.socket:
    """Bind the port without listening yet, so that a port in use is reported at once."""
    listener = socket.socket(
        socket.AF_INET6 if ":" in host else socket.AF_INET, proto=socket.IPPROTO_TCP
    )
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind((host, port))
    except OSError as error:
        listener.close()
        raise SetupError(f"cannot listen on {host}, port {port}: {error.strerror}") from None
    return listener


def _load_app(settings: Settings) -> Any:
    """Set up a worker process, and return its application."""
    configure_logging(settings)
    end_with_parent()
    from app.api.application import create_app

    app = create_app(settings)
    # A request lets go of the GIL dozens of times, and by default waits 5 ms for it each time
    # while another thread loads a model or reads a batch.
    sys.setswitchinterval(0.0005)
    gc.freeze()  # or each full collection walks everything that the imports made
    return app
