"""Requests generated from the service's own schema. `FUZZ_EXAMPLES=200 pytest -s` runs longer."""

import os
import subprocess
import sys

import pytest

from tests.logs import two_camps
from tests.servers import Process, Server, environment

pytestmark = pytest.mark.processes

_IS_LONG = "FUZZ_EXAMPLES" in os.environ
_CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)
# Made-up ids alone would get little but 404.
_CONFIG = f"""
[dictionaries]
users.values = {[f"{camp}{n}" for camp in ("red", "blue") for n in range(30)]}
items.values = {[f"{colour}{n}" for colour in "rb" for n in range(15)]}
serials.values = [1, 2, 3]
times.values = ["2023-12-01", "1970-01-01T00:00:00Z", "9999-12-31", "1700000000"]

[parameters]
"path.user_id" = {{ dictionary = "users", probability = 0.7 }}
"path.item_id" = {{ dictionary = "items", probability = 0.7 }}
"path.version" = {{ dictionary = "serials", probability = 0.7 }}
"path.id" = {{ dictionary = "serials", probability = 0.7 }}
"body.source_user_id" = {{ dictionary = "users", probability = 0.7 }}
"query.at" = {{ dictionary = "times", probability = 0.7 }}
"""


@pytest.mark.parametrize("kind", ["sqlite", "postgres"] if _IS_LONG else ["sqlite"])
def test_no_answer_is_a_5xx_or_breaks_the_schema(kind, request, tmp_path):
    url = request.getfixturevalue(f"{kind}_url")
    launch = request.getfixturevalue("launch")  # after the database, so that it ends before it
    launch(Process, "worker", database_url=url)
    server = launch(Server, "--no-trainer", database_url=url)
    server.wait_until_ready()
    with server.client() as client:
        client.post("/v1/ratings/batch", json={"ratings": two_camps()}).raise_for_status()
        assert client.post("/v1/admin/retrain?wait=true").json()["status"] == "succeeded"
    (tmp_path / "schemathesis.toml").write_text(_CONFIG)
    options = {
        "checks": ",".join(_CHECKS),
        "phases": "examples,coverage,fuzzing,stateful" if _IS_LONG else "examples,fuzzing",
        "max-examples": os.environ.get("FUZZ_EXAMPLES", 5),
        "seed": 1,
        "suppress-health-check": "all",
        "generation-database": "none",
        "request-timeout": 240,
        "max-redirects": 0,
    }
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    ended = subprocess.run(
        [*command, *(f"--{name}={value}" for name, value in options.items())],
        cwd=tmp_path,
        env=environment() | {"no_proxy": "*"},
        capture_output=True,
        text=True,
    )
    print(ended.stdout)
    assert ended.returncode == 0, ended.stderr
    assert "/recommendations 200" in server.log
    assert "Traceback" not in server.log
