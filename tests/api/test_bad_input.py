import time

import pytest

from app.api import bodies
from tests.logs import START, event

BAD_FIELDS = [
    (b'"rating": NaN', "rating"),
    (b'"rating": -Infinity', "rating"),
    (b'"rating": 1e999', "rating"),
    (b'"rating": 1000001', "rating"),
    (b'"rating": "4"', "rating"),
    (b'"rating": true', "rating"),
    (b'"rating": 1' + b"0" * 400, "rating"),
    (b'"weight": 0', "weight"),
    (b'"timestamp": NaN', "timestamp"),
    (b'"timestamp": "yesterday"', "timestamp"),
    (b'"timestamp": "9999-01-01"', "timestamp"),
    (b'"timestamp": "0001-01-01T00:00:00+05:00"', "timestamp"),
    (b'"user_id": "\\ud800"', "user_id"),
    (b'"user_id": "a\\u0000"', "user_id"),
    (b'"user_id": "\xff\xfe"', "user_id"),
    (b'"user_id": ".."', "user_id"),
    (b'"user_id": ""', "user_id"),
    (b'"user_id": 1.5', "user_id"),
    (b'"item_id": null', "item_id"),
    (b'"item_id": "' + b"x" * 257 + b'"', "item_id"),
    (b'"type": "\\n"', "type"),
    (b'"score": 4', "score"),
]


def test_a_bad_field_is_named_and_nothing_is_stored(local):
    for text, name in BAD_FIELDS:
        bad = b'{"user_id": "u", "item_id": "i", %s}' % text
        batch = b'{"ratings": [{"user_id": "u", "item_id": "i"}, %s]}' % bad
        for url, body, place in (("", bad, name), ("/batch", batch, f"ratings[1].{name}")):
            response = local.post(f"/v1/ratings{url}", content=body)
            assert response.status_code == 422, text
            assert response.json()["detail"].startswith(f"{place}: "), text
    stats = local.read("admin", "stats")
    assert (stats["users"], stats["items"], stats["events"]) == (0, 0, 0)


@pytest.mark.parametrize(
    "body", [b"", b"{", b"[]", b"null", b"\xff", b"[" * 100_000, b'{"\\ud800": 1}', b"1" * 5000]
)
def test_a_body_that_is_no_object_is_refused(local, body):
    assert local.post("/v1/ratings", content=body).status_code == 422


def test_bad_text_in_the_catalogue_is_refused(local):
    deep = b'{"a":' * 20 + b"1" + b"}" * 20
    for name, value in [
        (b"title", b'"\\u0000"'),
        (b"title", b'"\\udfff"'),
        (b"categories", b'["\xc0"]'),
        (b"metadata", b'{"a": NaN}'),
        (b"metadata", b'{"\\ud800": 1}'),
        (b"metadata", deep),
        (b"available", b'"no"'),
    ]:
        response = local.put("/v1/items/x", content=b'{"%s": %s}' % (name, value))
        assert response.status_code == 422
        assert response.json()["detail"].startswith(name.decode())


def test_a_bad_parameter_is_named(local):
    for url, name in {
        "/v1/trending?k=501": "k",
        "/v1/trending?k=1&k=2": "k",
        "/v1/trending?count=1": "count",
        "/v1/trending?explore=nan": "explore",
        "/v1/trending?category=%ff": "category",
        "/v1/trending?cursor=AAAA": "cursor",
        "/v1/trending?at=soon": "at",
        "/v1/items?q=%00": "q",
        "/v1/items/x?verbose=1": "verbose",
        "/v1/users/%ff/recommendations": "user_id",
        "/v1/users/a%00b": "user_id",
        "/v1/admin/jobs/99999999999999999999": "id",
    }.items():
        response = local.get(url)
        assert response.status_code == 422, url
        assert response.json()["detail"].startswith(name), url


def test_ratings_outside_the_set_range_are_refused(start, sqlite_url):
    api = start(sqlite_url, rating_min=1, rating_max=5)
    answers = [api.post("/v1/ratings", json=event("u", "i", r, START + r)) for r in (0, 1, 5, 6)]
    assert [answer.status_code for answer in answers] == [422, 201, 201, 422]
    assert answers[0].json()["detail"] == "rating: must be a finite number from 1 to 5"


def test_an_event_may_be_up_to_a_day_ahead(local):
    for hours, status in {23: 201, 25: 422}.items():
        ahead = event("u", "i", 3, time.time() + hours * 3600)
        assert local.post("/v1/ratings", json=ahead).status_code == status


def test_the_extremes_of_time_can_be_read_back(local):
    local.tell([event("u", "i", 3, "0001-01-01T00:00:00Z"), event("u", "j", 4, START)])
    assert local.retrain()["status"] == "succeeded"
    assert 3 <= local.predict("u", "i", at="9999-12-31T23:59:59Z")["rating"] <= 4
    assert local.read("admin", "activity")["days"][0]["start"] == "0001-01-01T00:00:00Z"


def test_a_batch_holds_ten_thousand_events(api):
    events = [event(n, n, 3, START) for n in range(10_001)]
    assert "10000" in api.post("/v1/ratings/batch", json={"ratings": events}).json()["detail"]
    assert api.tell(events[:-1])["recorded"] == 10_000
    assert api.tell(events[1:])["duplicate"] == 9_999


def test_a_body_past_the_limits_is_refused_whether_or_not_it_says_its_length(local):
    too_long = b" " * (bodies.MAX_JSON_BYTES + 1)
    too_many = b'{"ratings": [' + b"[]," * bodies.MAX_JSON_VALUES + b"0]}"
    for content in (too_long, iter([too_long]), too_many):
        assert local.post("/v1/ratings/batch", content=content).status_code == 413
    commas = [{"item_id": n, "title": "," * 1000} for n in range(400)]
    assert local.call("POST", "/v1/items/batch", {"items": commas})["created"] == 400
    assert local.post("/v1/ratings", headers={"Content-Encoding": "gzip"}).status_code == 415
