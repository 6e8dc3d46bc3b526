"""Debian's nginx, with the manual's configuration, in front of a real server."""

import re
import shutil
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import httpx
import pytest

from tests.conftest import unavailable
from tests.servers import eventually, free_port, serving

pytestmark = pytest.mark.processes

PAGE = (Path(__file__).parents[2] / "docs" / "hosting.md").read_text()
MANUAL = "".join(re.findall(r"```nginx\n(.*?)```", PAGE, re.DOTALL))
SITES = {"": "recs.example.com", "/recs": "shop.example.com"}
KEY = "the-admin-key"
IDS = [
    *("bob", "x/../bob", "../users/bob", "../../x", "./bob", "a/b", "a//b", "/a", "a/", "a%2Fb"),
    *("50%", "a b", "a+b", "a?b=c", "a#b", "a;b", "a\\b", "$uri", "Жанна", "🙂" * 256),
]


@contextmanager
def nginx(folder, server, configuration=MANUAL):
    """Only the ports are changed. Yields the one that it listens on."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
    port = free_port()
    site = configuration.replace("listen 80;", f"listen 127.0.0.1:{port};")
    site = site.replace("127.0.0.1:8000", f"127.0.0.1:{server.port}")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (folder / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log off; {scratch}\n{site} }}"
    )

    def is_listening():
        assert process.poll() is None, "nginx has ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    program = program or unavailable("nginx is not installed")
    with subprocess.Popen([program, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            eventually(is_listening)
            yield port
        finally:
            process.terminate()


def client_of(port, prefix):
    headers = {"Host": SITES[prefix], "X-API-Key": KEY}
    url = f"http://127.0.0.1:{port}{prefix}"
    return httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    folder = tmp_path_factory.mktemp("proxy")
    with serving("--no-trainer", cwd=folder, admin_key=KEY) as server, nginx(folder, server) as at:
        yield at
        assert "NO KEY" not in server.log


@pytest.fixture(params=SITES)
def site(request, port):
    with client_of(port, request.param) as client:
        yield client


def user_path(user_id):
    return f"/v1/users/{quote(user_id, safe='')}"


def test_every_id_reaches_its_own_user(site):
    ratings = [{"user_id": user_id, "item_id": user_id} for user_id in IDS]
    site.post("/v1/ratings/batch", json={"ratings": ratings}).raise_for_status()
    left = set(IDS)
    for user_id in reversed(IDS):
        assert site.get(user_path(user_id)).json()["user_id"] == user_id
        found = site.get("/v1/items", params={"q": user_id}).json()["items"]
        assert user_id in [item["item_id"] for item in found]
        assert site.delete(user_path(user_id)).status_code == 204
        left.remove(user_id)
        assert {user["user_id"] for user in site.get("/v1/users").json()["users"]} == left


def test_an_id_that_climbs_above_the_root_is_refused_by_nginx(site):
    assert site.delete(user_path("../../../../bob")).status_code == 400


def test_location_and_the_openapi_page_lead_back_through_the_proxy(site):
    started = site.post("/v1/admin/retrain")
    job = site.get(started.url.join(started.headers["Location"]))
    assert job.json()["id"] == started.json()["id"]

    page = site.get("/docs")
    assert "'openapi.json'" in page.text
    (server,) = site.get(page.url.join("openapi.json")).json().get("servers", [{"url": ""}])
    assert site.get(page.url.join(f"{server['url']}/v1/trending")).status_code == 200

    dashboard = site.get(str(site.base_url).rstrip("/"), follow_redirects=True)
    assert site.get(dashboard.url.join("dashboard/main.js")).status_code == 200


def test_long_urls_and_large_uploads_pass(site):
    assert site.get("/v1/trending", params={"exclude": ["x" * 200] * 200}).status_code == 200
    lines = b"user,item\n" + b"%s,%s\n" % (b"u" * 200, b"i" * 200) * 5000
    assert site.post("/v1/admin/import?dry_run=true", content=lines).json()["rows"] == 5000


def test_a_server_with_no_key_warns_of_a_proxy(tmp_path):
    careless = "server { listen 80; location / { proxy_pass http://127.0.0.1:8000/; } }"
    with serving("--no-trainer", cwd=tmp_path) as server:
        assert "NO KEY" not in server.log
        with nginx(tmp_path, server, careless) as port, client_of(port, "") as site:
            site.get("/v1/admin/export")
            assert server.log.count("NO KEY IS SET") == 1
        with nginx(tmp_path, server) as port:
            for prefix in SITES:
                with client_of(port, prefix) as site:
                    for headers in ({}, {"Host": "localhost"}):
                        assert site.get("/v1/admin/export", headers=headers).is_client_error
        assert server.log.count("NO KEY IS SET") == 1
