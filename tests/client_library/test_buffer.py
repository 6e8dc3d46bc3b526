"""The buffer, against a stand-in for the service."""

import json
import threading
from datetime import UTC, datetime

import httpx
import pytest

from driftrec_client import Buffer, InvalidInputError, UnavailableError, _buffer
from tests.servers import eventually


class Rig:
    """Accepts every batch, unless it holds the item `bad` or `status` is set."""

    def __init__(self, **options):
        self.status, self.tries = None, 0
        self.batches, self.sent, self.failed = [], [], []
        self.may_answer = threading.Event()
        self.may_answer.set()
        callbacks = {"on_sent": self.sent.extend, "on_failed": self._fail}
        options = {"interval": 600, "transport": httpx.MockTransport(self._answer)} | options
        self.buffer = Buffer("http://127.0.0.1", **callbacks | options)

    def _fail(self, records, error):
        self.failed += [(record["item_id"], error) for record in records]

    def _answer(self, request):
        self.tries += 1
        assert self.may_answer.wait(60)
        ((field, records),) = json.loads(request.content).items()
        if self.status or any(record.get("item_id") == "bad" for record in records):
            return httpx.Response(self.status or 422, json={"detail": "refused"})
        self.batches.append((field, len(records)))
        return httpx.Response(200, json={})

    def record(self, *item_ids):
        self.buffer.record_events({"user_id": "ann", "item_id": each} for each in item_ids)

    @property
    def sent_items(self):
        return [record["item_id"] for record in self.sent]


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(_buffer, "pause_s", lambda error, failures: 0.005)


def test_full_batches_go_at_once_and_the_rest_on_close():
    rig = Rig(batch_size=3)
    with rig.buffer:
        rig.record(*range(7))
        eventually(lambda: len(rig.sent) == 6)
    assert rig.batches == [("ratings", 3), ("ratings", 3), ("ratings", 1)]
    assert (rig.sent_items, rig.failed) == (list(range(7)), [])
    with pytest.raises(RuntimeError, match="closed"):
        rig.record(8)


def test_a_lone_record_goes_after_the_interval():
    rig = Rig(interval=0.01)
    with rig.buffer:
        for count in (1, 2):
            rig.record("tea")
            eventually(lambda count=count: len(rig.sent) == count)


def test_events_and_impressions_go_to_their_own_routes():
    rig = Rig()
    with rig.buffer:
        rig.record("tea")
        for items in ([{"item_id": "tea"}], []):
            rig.buffer.record_shown({"user_id": "ann", "list_id": "x", "items": items})
    assert rig.batches == [("impressions", 1), ("ratings", 1)]


def test_records_outlast_an_outage_with_the_time_of_their_recording():
    rig = Rig()
    rig.status = 503
    with rig.buffer:
        rig.record("tea")
        recorded_at = datetime.now(UTC)
        assert not rig.buffer.flush(0.01)
        eventually(lambda: rig.tries > 10)
        rig.status = None
        assert rig.buffer.flush()
    assert (rig.sent_items, rig.failed) == (["tea"], [])
    assert datetime.fromisoformat(rig.sent[0]["timestamp"]) <= recorded_at


def test_a_bad_record_fails_alone():
    rig = Rig()
    with rig.buffer:
        rig.record(0, 1, "bad", 2, 3, 4)
    assert rig.sent_items == [0, 1, 2, 3, 4]
    assert [(item, type(error)) for item, error in rig.failed] == [("bad", InvalidInputError)]


@pytest.mark.parametrize(("status", "tries"), [(401, 1), (500, 4)])
def test_a_lasting_refusal_fails_its_batch_and_the_buffer_goes_on(status, tries):
    rig = Rig()
    rig.status = status
    with rig.buffer:
        rig.record("lost")
        assert rig.buffer.flush()
        assert rig.tries == tries
        rig.status = None
        rig.record("tea")
    assert [(item, error.status) for item, error in rig.failed] == [("lost", status)]
    assert rig.sent_items == ["tea"]


def test_a_full_buffer_refuses_the_newest_and_a_close_reports_the_rest_once():
    rig = Rig(capacity=2)
    rig.may_answer.clear()
    rig.record(0, 1, 2)
    eventually(lambda: rig.tries)
    rig.buffer.close(0)
    rig.may_answer.set()
    rig.buffer._sender.join()
    assert [item for item, _ in rig.failed] == [2, 0, 1]
    assert all(isinstance(error, UnavailableError) for _, error in rig.failed)
    assert rig.sent == []


def test_a_callback_that_raises_is_logged_and_stops_nothing(caplog):
    rig = Rig(batch_size=1, on_sent=lambda records: 1 / 0)
    with rig.buffer:
        rig.record(0, 1)
    assert len(rig.batches) == 2
    assert "ZeroDivisionError" in caplog.text


def test_threads_may_share_a_buffer():
    rig = Rig(batch_size=7)

    def work(start):
        for item in range(start, start + 200):
            rig.record(item)

    with rig.buffer:
        threads = [threading.Thread(target=work, args=(n,)) for n in range(0, 800, 200)]
        for step in (threading.Thread.start, threading.Thread.join):
            for thread in threads:
                step(thread)
    assert sorted(rig.sent_items) == list(range(800))
