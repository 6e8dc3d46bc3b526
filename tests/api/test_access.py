import re
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from fastapi import APIRouter

from app.api.access import Access
from app.api.routes import admin
from app.api.routing import Route, Routes

KEYS = {"read_key": "r-key", "api_key": "a-key", "admin_key": "ad-key"}
PUBLIC = re.compile(r"/|/health/.*|/docs.*|/openapi\.json|/dashboard/.*")
READ = re.compile(r".*/(recommendations|predictions|trending|rank|questions|similar|together)")


def opened_by(api, **headers):
    """The routes whose answer to an empty request is anything but a refusal of the key."""
    for route in api.app.routes:
        assert isinstance(route, Route), "only a Route checks keys"
        (method,) = route.methods
        url = re.sub(r"{.*?}", "0", route.path)
        if api.request(method, url, headers=headers).status_code not in (401, 403):
            yield route.path


def test_each_key_opens_just_what_the_contract_says(start, sqlite_url):
    api = start(sqlite_url, **KEYS)
    paths = {route.path for route in api.app.routes}
    public = set(filter(PUBLIC.fullmatch, paths))
    assert set(opened_by(api)) == set(opened_by(api, authorization="Bearer wrong")) == public
    assert set(opened_by(api, authorization="Bearer r-key")) == {
        *public,
        *filter(READ.fullmatch, paths),
    }
    assert set(opened_by(api, **{"x-api-key": "a-key"})) == {
        path for path in paths if not path.startswith("/v1/admin")
    }
    assert set(opened_by(api, authorization="bearer ad-key")) == paths


def test_admin_stays_shut_if_only_the_api_key_is_set(start, sqlite_url):
    api = start(sqlite_url, api_key="a-key")
    for key, status in {"a-key": 403, "": 401, "None": 401}.items():
        assert api.get("/v1/admin/stats", headers={"X-API-Key": key}).status_code == status


def test_the_key_is_checked_before_the_input(start, sqlite_url):
    response = start(sqlite_url, **KEYS).post("/v1/ratings?x=1", content=b"{")
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "127.0.0.1:8000", "Origin": "http://127.0.0.1:8000"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "rebound.example"}, 403),
        ({"Host": "localhost.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://localhost:3000"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_an_open_instance_answers_only_its_own_origin(local, headers, status):
    response = local.post("/v1/recommendations", json={}, headers=headers)
    assert response.status_code == status
    assert "access-control-allow-origin" not in response.headers


def test_cors_opens_to_the_origins_that_are_set(start, sqlite_url):
    api = start(sqlite_url, cors_origins="https://shop.example/, https://b.example")
    allowed = api.get("/v1/trending", headers={"Origin": "https://shop.example"})
    assert allowed.headers["access-control-allow-origin"] == "https://shop.example"
    assert allowed.status_code == 200
    assert api.get("/v1/trending", headers={"Origin": "https://c.example"}).status_code == 403


def test_keys_hold_however_a_route_is_mounted(start, sqlite_url):
    api = start(sqlite_url, **KEYS)
    api.app.include_router(APIRouter(routes=admin.routes.routes), prefix="/included")
    api.app.add_api_route("/bare", admin.get_stats)
    for key, status in {"": 401, "a-key": 403, "ad-key": 200}.items():
        answer = api.get("/included/v1/admin/stats", headers={"X-API-Key": key})
        assert answer.status_code == status
    assert api.get("/bare").status_code == 500
    assert api.head("/v1/admin/stats").status_code == 401


def test_a_second_key_opens_just_what_the_first_does(start, sqlite_url):
    api = start(sqlite_url, **KEYS, **{f"{name}_2": f"new-{key}" for name, key in KEYS.items()})
    for key in KEYS.values():
        by_first = set(opened_by(api, authorization=f"Bearer {key}"))
        assert set(opened_by(api, authorization=f"Bearer new-{key}")) == by_first


@pytest.mark.parametrize("name", ["admin_key", "admin_key_2"])
def test_a_key_may_hold_commas_and_spaces_and_no_part_of_it_is_a_key(start, sqlite_url, name):
    api = start(sqlite_url, **{name: "one,two three"})
    assert api.get("/dashboard/door.json").json() == {"needs_key": True}
    for key, status in {"one,two three": 200, "one": 401, "two three": 401, "three": 401}.items():
        answer = api.get("/v1/admin/stats", headers={"Authorization": f"Bearer {key}"})
        assert answer.status_code == status


def test_slow_reads_with_the_read_key_leave_threads_for_others(start, sqlite_url):
    api, routes = start(sqlite_url, **KEYS), Routes("Test", Access.READ)
    entered, done = threading.Semaphore(0), threading.Event()

    @routes.add("GET", "/slow")
    def read_slowly() -> None:
        entered.release()
        done.wait(20)

    api.app.router.routes.extend(routes.routes)
    with ThreadPoolExecutor(16) as callers:
        reads = [
            callers.submit(api.get, "/slow", headers={"X-API-Key": "r-key"}) for _ in range(16)
        ]
        while entered.acquire(timeout=0.2):
            pass
        written = api.put("/v1/items/a", json={}, headers={"X-API-Key": "a-key"})
        were_waiting = not any(read.done() for read in reads)
        done.set()
    assert (written.status_code, were_waiting) == (201, True)


@pytest.mark.parametrize("header", ["Forwarded", "Via", "X-Forwarded-For", "X-Real-IP"])
def test_an_open_instance_warns_of_a_forwarded_request(local, caplog, header):
    local.get("/v1/trending")
    assert "NO KEY" not in caplog.text
    local.get("/v1/trending", headers={header: "proxy"})
    assert "NO KEY IS SET" in caplog.text


@pytest.mark.parametrize("prefix", ["//other.example", "https://other.example", "/\\other", "/"])
def test_a_forwarded_prefix_cannot_lead_to_another_site(local, prefix):
    answer = local.post("/v1/admin/retrain", headers={"X-Forwarded-Prefix": prefix})
    assert answer.headers["Location"] == f"/v1/admin/jobs/{answer.json()['id']}"
