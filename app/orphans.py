"""A child process must not outlive its parent, even one that was killed outright."""

import multiprocessing
import os
import signal
import threading
import time

_GRACE_S = 10.0


def end_with_parent() -> None:
    """End this process when its parent ends, if `multiprocessing` started it."""
    parent = multiprocessing.parent_process()
    if parent is None:
        return

    def watch() -> None:
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(_GRACE_S)
        os._exit(1)

    threading.Thread(target=watch, name="parent-watch", daemon=True).start()
