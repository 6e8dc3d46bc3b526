"""`driftrec demo`, as a newcomer runs it."""

import json
import re
import shutil
import signal
import subprocess

import pytest

from app.demo.viewers import CONVERT, NEW_LOVE, OLD_LOVE
from tests.client import path
from tests.conftest import unavailable
from tests.servers import Server, eventually

pytestmark = pytest.mark.processes


def curl(command):
    if not shutil.which("curl"):
        unavailable("there is no curl on PATH")
    command = command.replace("curl", "curl --silent --fail --noproxy '*'", 1)
    return json.loads(subprocess.run(command, shell=True, check=True, capture_output=True).stdout)


def test_the_demo_works_as_printed_and_leaves_no_trace(tmp_path):
    own = tmp_path / "own.db"
    own.write_bytes(b"not to be opened")

    server = Server(cwd=tmp_path, command="demo", database_url=f"sqlite:///{own}", rating_max=1)
    try:
        eventually(lambda: "Ctrl-C" in server.log or server.process.poll() is not None, 400)
        assert f"{server.url}/#/users/{CONVERT}" in server.log
        theirs, rated, mine = map(curl, re.findall(r"curl .*", server.log))
        assert (len(theirs["items"]), theirs["cold_start"]) == (3, False)
        assert rated["status"] == "recorded"
        assert (len(mine["items"]), mine["cold_start"]) == (3, False)
        assert list(tmp_path.glob("*/*.db")), "the server's temporary files belong here"

        with server.client() as client:
            check_the_story(lambda *parts, **query: client.get(path(*parts), params=query).json())
        server.process.send_signal(signal.SIGINT)
        server.process.wait(60)
    finally:
        server.stop()

    assert "Traceback" not in server.log
    assert own.read_bytes() == b"not to be opened"
    assert sorted(tmp_path.rglob("*")) == sorted([own, server.log_path])


def check_the_story(read):
    """The convert once loved one genre, is now offered another, and the model beats the mean."""
    history = read("users", CONVERT, "ratings", limit=1000)["ratings"]
    early_loves = [event["item_id"] for event in history[-30:] if event["rating"] >= 4]
    genres = [read("items", item_id)["categories"] for item_id in early_loves]
    assert sum(OLD_LOVE in each for each in genres) > len(genres) / 2

    offers = read("users", CONVERT, "recommendations", metadata=True)["items"]
    assert sum(NEW_LOVE in offer["categories"] for offer in offers) >= 8

    live = read("admin", "stats")["live_error"]
    assert live["ratings"] > 50
    assert live["rmse"] < 0.85 * live["baseline_rmse"]
