import random
from operator import itemgetter

import pytest

from app.domain.events import Event
from app.files import spool


@pytest.mark.parametrize("users", [1, 4, 300])
def test_a_sort_on_disk_is_stable(monkeypatch, users):
    monkeypatch.setattr(spool, "_RUN_RECORDS", 70)
    monkeypatch.setattr(spool, "_BLOCK_RECORDS", 8)
    draw, key = random.Random(users), itemgetter(0)
    events = [Event(f"é{draw.randrange(users)}", str(n), n / 3) for n in range(500)]
    assert list(spool.sorted_on_disk(events, Event, key)) == sorted(events, key=key)
    assert list(spool.sorted_on_disk([], Event, key)) == []
