"""kill -9 of the server under a buffer. `pytest -s` prints the counts."""

import itertools
import json
import random
import threading
import time
from collections import Counter
from contextlib import ExitStack

import httpx
import pytest

from driftrec_client import Buffer, Client, _call
from tests.servers import Server, eventually

pytestmark = pytest.mark.processes

KILLS = 20


class Wire(httpx.HTTPTransport):
    """Counts answers. With a `victim` set, kills it after its next commit and loses that answer."""

    def __init__(self):
        super().__init__()
        self.victim, self.counts = None, Counter()

    def handle_request(self, request):
        response = super().handle_request(request)
        response.read()
        if response.is_success and self.victim:
            self.victim.kill()
            self.victim = None
            raise httpx.ReadError("the answer was lost")
        if response.is_success:
            self.counts.update(response.json())
        return response


def test_each_event_reported_as_sent_is_stored_once_through_20_kills(tmp_path, monkeypatch):
    monkeypatch.setattr(_call, "_LONGEST_PAUSE_S", 0.1)
    draw, wire, serials = random.Random(0), Wire(), itertools.count(1)
    sent, failed, stop = [], [], threading.Event()

    def start(port=None):
        server = Server("--no-trainer", cwd=tmp_path, port=port)
        running.callback(server.stop)
        server.wait_until_ready()
        return server

    def produce():
        # No id and no time: only the buffer makes these safe to retry. The weight tells them apart.
        while not stop.wait(0.005):
            n = next(serials)
            buffer.record_event(user_id=n % 50, item_id=n % 7, weight=n)

    with ExitStack() as running:
        server = start()
        callbacks = {"on_sent": sent.extend, "on_failed": lambda *failure: failed.append(failure)}
        buffer = Buffer(server.url, batch_size=20, interval=0.01, transport=wire, **callbacks)
        running.enter_context(buffer)
        (producer := threading.Thread(target=produce)).start()
        try:
            for kill in range(KILLS):
                eventually(lambda before=len(sent): len(sent) > before)  # noqa: B008
                if kill % 2:
                    wire.victim = server
                    eventually(lambda: wire.victim is None)
                else:
                    time.sleep(draw.uniform(0, 0.1))
                    server.kill()
                server = start(server.port)
        finally:
            stop.set()
            producer.join()
        assert buffer.flush(240)
        with Client(server.url, trust_env=False) as client:
            client.export_events(file := tmp_path / "stored", format="jsonl")

    stored = sorted(json.loads(line)["weight"] for line in file.read_text().splitlines())
    assert failed == []
    assert stored == [event["weight"] for event in sent] == list(range(1, next(serials)))
    assert wire.counts["duplicate"] >= KILLS // 2
    print(f"\n{KILLS} kills, {len(sent)} events, answers to the buffer: {dict(wire.counts)}")
