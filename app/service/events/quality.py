"""Live list quality: on a sample of events, whether the item was in the user's top 10 just before.

The lists are made before the commit begins, so no lock is held and the event is not yet in them.
"""

import logging
import random
import time
from collections.abc import Sequence
from weakref import WeakKeyDictionary

from app.domain.errors import UnavailableError
from app.domain.events import Event
from app.domain.values import SECOND_US
from app.service.core import Service
from app.service.lists.options import ListOptions
from app.service.lists.pipeline import make_list
from app.service.lists.viewer import Viewer, user_viewer, viewer
from app.service.state.checkpoints import LONG_HISTORY
from app.store import users
from app.store.counters import Hits

_TOP_TEN = ListOptions(k=10)
_RECENT_US = 600 * SECOND_US
_MOST_IN_A_COMMIT = 4
_SHARE_OF_TIME = 0.01
_BURST_S = 0.1

_log = logging.getLogger(__name__)
_paid_until_s: WeakKeyDictionary[Service, float] = WeakKeyDictionary()
"""When the time that each service has spent on samples will be back within `_SHARE_OF_TIME`."""


def sample(service: Service, events: Sequence[Event]) -> dict[int, Hits]:
    """Hits for a few events, by position. After a burst of `_BURST_S`, it takes 1% of the time."""
    found = {}
    for position in random.sample(range(len(events)), min(len(events), _MOST_IN_A_COMMIT)):
        started_s, event = time.monotonic(), events[position]
        paid_until_s = max(_paid_until_s.get(service, started_s), started_s)
        if (paid_until_s - started_s) * _SHARE_OF_TIME > _BURST_S:
            break
        if event.time_us is not None and abs(service.clock() - event.time_us) > _RECENT_US:
            continue
        try:
            if hits := _hits(service, event):
                found[position] = hits
        except UnavailableError:  # the commit would wait as long again, and fail too
            raise
        except Exception:  # a fault in the lists must not cost the site its event
            _log.exception("cannot sample the list quality")
        _paid_until_s[service] = paid_until_s + (time.monotonic() - started_s) / _SHARE_OF_TIME
    return found


def _hits(service: Service, event: Event) -> Hits | None:
    """None for an item that the user has had, since a default list leaves those out; and for a
    user whose list would keep the commit waiting for a long replay."""
    with service.database.read() as tx:
        user = users.get(tx, event.user_id)
    if user and user.model_version != service.serving.version and user.event_count >= LONG_HISTORY:
        return None
    who = user_viewer(service, event.user_id, _TOP_TEN)
    item = who.serving.item_index.numbers.get(event.item_id)
    if item is None:
        return Hits(events=1)
    if item in who.seen:
        return None

    def is_listed(whom: Viewer) -> bool:
        entries = make_list(service, whom, _TOP_TEN)["items"]
        return any(entry["item_id"] == event.item_id for entry in entries)

    nobody = viewer(service, who.serving, None, None, _TOP_TEN)._replace(seen=who.seen)
    return Hits(1, int(is_listed(who)), int(is_listed(nobody)))
