import re

import pytest

from app.api.routing import Route

KEYS = {"read_key": "r-key", "api_key": "a-key", "admin_key": "ad-key"}
PUBLIC = re.compile(r"/|/health/.*|/docs.*|/openapi\.json|/dashboard/.*")
READ = re.compile(r".*/(recommendations|predictions|trending|rank|questions|similar)")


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
