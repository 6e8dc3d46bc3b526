"""Clients that retry until they are acknowledged, and never send anything again after that."""

import itertools
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx

from app.domain.values import SECOND_US
from app.service.core import Service
from app.store import events, feed, users
from tests.client import settings_for
from tests.logs import DAY, START, event
from tests.servers import eventually
from tests.states import assert_states_are_replays

USERS = [f"{camp}{n}" for camp in ("red", "blue") for n in range(8)]
ITEMS = [f"{colour}{n}" for colour in "rb" for n in range(15)]
_PATIENCE_S = 300


class Traffic:
    """Within its `with` block, writers share a few users while retrains follow one another."""

    def __init__(self, *urls, writers=3, headers=None, more=()):
        """Each of `more` is called again and again with this and a random generator."""
        self.acknowledged = []
        self.counts = Counter()
        self._urls, self._serial = urls, itertools.count()
        self._client = httpx.Client(timeout=_PATIENCE_S, trust_env=False, headers=headers)
        self._steps = [*[Traffic.write] * writers, Traffic.read_and_retrain, *more]
        self._stop, self._abandon = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(len(self._steps))

    def __enter__(self):
        self._running = [self._pool.submit(self._repeat, *each) for each in enumerate(self._steps)]
        return self

    def __exit__(self, kind, *_rest):
        self._stop.set()
        if kind:
            self._abandon.set()
        self._pool.shutdown()
        self._client.close()
        if not kind:
            for client in self._running:
                client.result()

    def _repeat(self, seed, step):
        draw = random.Random(seed)
        while not self._stop.wait(draw.uniform(0, 0.02)):
            step(self, draw)

    def wait_for_writes(self, count=20):
        goal = self.counts["writes"] + count

        def is_reached():
            for client in self._running:
                assert not client.done(), client.result()
            return self.counts["writes"] >= goal

        eventually(is_reached, _PATIENCE_S)

    def send(self, draw, method, path, body=None):
        """The answer, and whether an earlier attempt may have taken effect."""
        for attempt in range(_PATIENCE_S * 10):
            try:
                answer = self._client.request(method, draw.choice(self._urls) + path, json=body)
            except httpx.TransportError:
                self.counts["no answer"] += 1
            else:
                if answer.status_code != 503:
                    assert answer.is_success, f"{method} {path}: {answer.text}"
                    return answer.json() if answer.content else None, attempt > 0
                assert int(answer.headers["Retry-After"]) > 0
                self.counts["503"] += 1
            if self._abandon.wait(0.1):
                break
        raise AssertionError(f"{method} {path} was never answered")

    def new_event(self, draw, user_id=None):
        """Most go on from their user's state, and some come late. Some bring a new item."""
        serial, user_id = next(self._serial), user_id or draw.choice(USERS)
        item_id = f"new{serial // 200}" if draw.random() < 0.1 else draw.choice(ITEMS)
        rating = draw.choice([None, *([4, 5] if item_id[0] == user_id[0] else [1, 2])])
        time = START + (20 if draw.random() < 0.02 else 40) * DAY + serial
        return event(user_id, item_id, rating, time, event_id=draw.choice([None, str(serial)]))

    def write(self, draw):
        batch = [self.new_event(draw) for _ in range(draw.choice([1, 1, 1, 4, 12]))]
        if len(batch) == 1:
            answer, was_retried = self.send(draw, "POST", "/v1/ratings", batch[0])
            answer = {answer["status"]: 1}
        else:
            answer, was_retried = self.send(draw, "POST", "/v1/ratings/batch", {"ratings": batch})
        # A commit whose acknowledgement was lost is there whole; any other left nothing.
        was_stored = was_retried and answer.get("duplicate") == len(batch)
        assert was_stored or answer.get("recorded") == len(batch), answer
        self.acknowledged.extend(batch)
        self.counts.update({"writes": 1, "committed before the retry": was_stored})

    def read_and_retrain(self, draw):
        self.send(draw, "POST", "/v1/admin/retrain")
        self.send(draw, "GET", f"/v1/users/{draw.choice(USERS)}/recommendations")
        self._stop.wait(0.2)


def open_service(url):
    return Service(settings_for(url))


def assert_stored_exactly(url, expected, *, changes=None):
    """These events and no others, each once, with states that equal a replay."""
    with open_service(url) as service:
        with service.database.snapshot() as tx:
            stored = events.as_given(tx, [user.user_id for user in users.everyone(tx)])
            assert feed.changes(tx) == (changes or len(expected))
        assert_states_are_replays(service)
    found = Counter((e.user_id, e.item_id, e.rating, e.time_us, e.event_id) for e in stored)
    assert found == Counter(
        (e["user_id"], e["item_id"], e["rating"], e["timestamp"] * SECOND_US, e.get("event_id"))
        for e in expected
    )
