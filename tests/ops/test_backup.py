"""The commands of docs/operations.md, run while events are being written."""

import shutil
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.conftest import unavailable
from tests.logs import DAY, START, event, two_camps
from tests.ops.postgres import binary
from tests.ops.traffic import assert_stored_exactly
from tests.servers import eventually

pytestmark = pytest.mark.processes


def copy_sqlite(url, folder, _postgres):
    program = shutil.which("sqlite3") or unavailable("the sqlite3 command is not installed")
    source = url.removeprefix("sqlite:///")
    subprocess.run([program, source, ".backup backup.db"], cwd=folder, check=True)
    return f"sqlite:///{folder / 'backup.db'}"


def copy_postgres(url, folder, postgres):
    dump, empty = folder / "driftrec.dump", postgres.new_database()
    subprocess.run([binary("pg_dump"), "--format=custom", f"--file={dump}", url], check=True)
    options = ["--no-owner", "--single-transaction", f"--dbname={empty}"]
    subprocess.run([binary("pg_restore"), *options, dump], check=True)
    return empty


def batch(number):
    return [event(f"w{n}", "busy", None, START + 31 * DAY + number) for n in range(3)]


@pytest.mark.parametrize("copy", [copy_sqlite, copy_postgres])
def test_a_backup_under_load_restores_whole(copy, request, start, sqlite_url, tmp_path):
    postgres = request.getfixturevalue("private_postgres") if copy is copy_postgres else None
    url = postgres.new_database() if postgres else sqlite_url
    api, sent, stop = start(url), [], threading.Event()
    api.tell(two_camps())
    api.call("PUT", "/v1/items/r1", {"title": "Red", "metadata": {"year": 1998}})
    api.retrain()

    def write():
        while not stop.wait(0.005):
            api.tell(events := batch(len(sent)))
            sent.extend(events)

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            acknowledged_before = eventually(lambda: len(sent))
            restored_url = copy(url, tmp_path, postgres)
        finally:
            stop.set()
        writer.result()

    restored = start(restored_url)
    kept = restored.read("admin", "stats")["events"] - len(two_camps())
    assert kept >= acknowledged_before
    assert kept % 3 == 0  # whole batches, up to one moment
    assert_stored_exactly(restored_url, two_camps() + sent[:kept])
    for parts in (("users", "red0"), ("items", "r1"), ("admin", "models")):
        assert restored.read(*parts) == api.read(*parts)
    at = START + 32 * DAY
    assert restored.predict("red0", "b1", at) == api.predict("red0", "b1", at)
    assert restored.rate("red0", "never-seen", 4)["status"] == "recorded"
    assert restored.retrain()["model_version"] == 2
