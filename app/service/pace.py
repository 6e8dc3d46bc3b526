"""Most reads are done sooner than a thread can be handed them, so they start on the event loop.

Before anything slow, a read calls `leave_event_loop`, and is then run again in a thread. Reads
store nothing, so starting again is safe.
"""

import asyncio


class NeedsThreadError(Exception):
    pass


def leave_event_loop() -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return
    raise NeedsThreadError
