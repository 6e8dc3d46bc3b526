"""Requests, errors and retries, against a scripted transport."""

import inspect
import json
import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from email.utils import format_datetime
from uuid import UUID

import httpx
import numpy as np
import pytest

from app.api.application import create_app
from app.settings import Settings
from driftrec_client import (
    Client,
    DriftrecError,
    InvalidInputError,
    NotFoundError,
    UnavailableError,
    _clients,
    schemas,
)
from driftrec_client._routes import Routes

URL = "http://127.0.0.1"
LOST = httpx.ReadError("connection reset")


def ok(**body):
    return httpx.Response(200, json=body)


def refusal(status, **headers):
    return httpx.Response(status, json={"detail": "the cause"}, headers=headers)


class Script(httpx.MockTransport):
    """Gives these answers in turn, and keeps the requests."""

    def __init__(self, *answers):
        super().__init__(self._answer)
        self.requests, self._answers = [], iter(answers)

    def _answer(self, request):
        self.requests.append(request)
        if isinstance(answer := next(self._answers), Exception):
            raise answer
        return httpx.Response(answer.status_code, headers=answer.headers, stream=answer.stream)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the client would have slept."""
    slept = []

    class Clock:
        sleep = slept.append

    class Loop:
        to_thread = staticmethod(_clients.asyncio.to_thread)

        async def sleep(seconds):
            slept.append(seconds)

    monkeypatch.setattr(_clients, "time", Clock)
    monkeypatch.setattr(_clients, "asyncio", Loop)
    return slept


def test_each_route_has_a_method_with_its_name_path_and_types():
    document = create_app(Settings.model_construct()).openapi()
    for path, operations in document["paths"].items():
        for verb, operation in operations.items():
            name = operation["operationId"]
            assert hasattr(Routes, name), f"add {name} to client/driftrec_client/_routes.py"
            describe = inspect.unwrap(getattr(Routes, name))
            route = f"{verb.upper()} {re.sub('{.*?}', '{}', path)}"
            assert route in describe.__code__.co_consts
            source = inspect.getsource(describe)
            options = name.title().replace("_", "") + "Options"
            assert not hasattr(schemas, options) or f"Unpack[s.{options}]" in source, name
            answers = [each for status, each in operation["responses"].items() if status[0] == "2"]
            for answer in re.findall(r"schemas/(\w+)", str(answers)):
                assert f"Call[s.{answer}]" in source or "@paged" in source, name


def test_values_and_ids_are_sent_as_the_api_takes_them(connect):
    script, noon = Script(ok(), ok()), datetime(2024, 5, 1, 12, tzinfo=UTC)
    with connect(f"{URL}/shop/", " secret\n", transport=script) as client:
        client.recommend_to_user("a/../é?", category=("x", 7), repeat=True, at=noon, filter=None)
        client.put_item(UUID(int=1), boost=Decimal("1.5"), metadata={"sizes": np.arange(2)})
    listed, put = script.requests
    assert listed.headers["X-API-Key"] == "secret"
    assert listed.url.raw_path == (
        b"/shop/v1/users/a%2F..%2F%C3%A9%3F/recommendations"
        b"?category=x&category=7&repeat=true&at=2024-05-01T12%3A00%3A00%2B00%3A00"
    )
    assert put.url.path == "/shop/v1/items/00000000-0000-0000-0000-000000000001"
    assert json.loads(put.content) == {"boost": 1.5, "metadata": {"sizes": [0, 1]}}


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        *((lambda c, id=id: c.erase_user(id), "is no id") for id in ("", "..", None, True, 1.0)),
        (lambda c: c.list_trending(at=datetime.fromisoformat("2024-05-01")), "no time zone"),
        (lambda c: c.record_event(user_id=1, item_id=2, rating=np.nan), "Out of range float"),
        (lambda c: c.put_item(1, title=b"tea"), "of type bytes"),
        (lambda c: c.record_events({"user_id": 1, "item_id": 2}), "must be a list"),
        (lambda c: c.record_impressions([{"user_id": 1, "item_id": 2}]), "item_ids: is required"),
        (lambda c: c.record_shown({"user_id": None, "items": []}), "names no user"),
    ],
)
def test_what_cannot_be_sent_is_refused(call, cause):
    with Client(URL, transport=Script()) as client, pytest.raises(InvalidInputError, match=cause):
        call(client)


def test_a_url_needs_its_scheme():
    with pytest.raises(ValueError, match="http://"):
        Client("localhost:8000")


def test_a_retry_sends_the_same_identities_and_the_callers_records_are_untouched(connect):
    script = Script(LOST, ok(), LOST, ok())
    view = {"user_id": 1, "item_id": 2}
    given = [view, view, view | {"event_id": "mine"}, view | {"timestamp": 5}]
    with connect(URL, transport=script) as client:
        client.record_events(iter(given))
        client.record_impressions([{"user_id": 1, "item_ids": [2]}])
    events, events_again, shown, shown_again = (json.loads(r.content) for r in script.requests)
    assert (events, shown) == (events_again, shown_again)
    first, second, *others = events["ratings"]
    assert first["event_id"] != second["event_id"]
    assert others == given[2:]
    assert shown["impressions"][0]["timestamp"]
    assert view == {"user_id": 1, "item_id": 2}


def test_pauses_double_and_add_to_retry_after(connect, pauses):
    in_30_s = format_datetime(datetime.now(UTC) + timedelta(seconds=30), usegmt=True)
    waits = [refusal(429, **{"Retry-After": "5"}), refusal(503, **{"Retry-After": in_30_s})]
    script = Script(LOST, refusal(502), *waits, ok(status="ok"))
    with connect(URL, transport=script, retries=4) as client:
        assert client.check_ready() == {"status": "ok"}
    bounds = [(0.125, 0.25), (0.25, 0.5), (5.5, 6), (20, 32)]
    assert all(low <= pause <= high for pause, (low, high) in zip(pauses, bounds, strict=True))


@pytest.mark.parametrize(
    ("answer", "kind", "tries", "detail"),
    [
        (refusal(422), InvalidInputError, 1, "the cause"),
        (refusal(404), NotFoundError, 1, "the cause"),
        (refusal(401), DriftrecError, 1, "the cause"),
        (refusal(500), DriftrecError, 4, "the cause"),
        (refusal(503), UnavailableError, 4, "the cause"),
        (refusal(429, **{"Retry-After": "3600"}), UnavailableError, 1, "the cause"),
        (LOST, UnavailableError, 4, "no answer from 127.0.0.1: connection reset"),
        (httpx.Response(502, html="<h1>"), UnavailableError, 4, "502 Bad Gateway, from something"),
        (httpx.Response(200, html="Sign in"), DriftrecError, 1, "200 OK, from something"),
    ],
)
def test_errors_carry_the_cause_and_only_transient_ones_are_retried(
    connect, answer, kind, tries, detail
):
    script = Script(*[answer] * 4)
    with connect(URL, transport=script) as client, pytest.raises(DriftrecError) as raised:
        client.get_stats()
    assert (type(raised.value), len(script.requests)) == (kind, tries)
    assert raised.value.detail.startswith(detail)
    assert raised.value.status == getattr(answer, "status_code", None)


def test_a_delete_whose_answer_was_lost_succeeds(connect):
    with connect(URL, transport=Script(LOST, refusal(404), refusal(404))) as client:
        assert client.erase_user("ann") is None
        with pytest.raises(NotFoundError):
            client.erase_user("ann")


def test_an_upload_is_retried_from_its_start(connect, tmp_path):
    (file := tmp_path / "orders.csv").write_bytes(b"ann,tea\n" * 200_000)
    script = Script(refusal(429), ok(rows=1))
    with connect(URL, transport=script) as client:
        client.import_events(file)
    assert [request.content == file.read_bytes() for request in script.requests] == [True, True]


def test_a_broken_download_leaves_the_old_file(connect, tmp_path):
    class Broken(httpx.SyncByteStream, httpx.AsyncByteStream):
        def __iter__(self):
            yield b"half"
            raise LOST

        async def __aiter__(self):
            for piece in self:
                yield piece

    (file := tmp_path / "events.csv").write_text("old")
    script = Script(httpx.Response(200, stream=Broken()))
    with connect(URL, transport=script, retries=0) as client, pytest.raises(UnavailableError):
        client.export_events(file)
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(file, "old")]
