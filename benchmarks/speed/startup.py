"""How long a server takes to be ready, and what help imports."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.speed.bench import Bench, sqlite_url
from benchmarks.speed.processes import DRIFTREC, run, serving
from benchmarks.speed.table import Check, Line, Row, Target
from benchmarks.speed.timing import medians

_LIBRARIES = ("fastapi", "sqlalchemy", "scipy", "numba")


def startup(bench: Bench) -> Iterator[Line]:
    url = sqlite_url(bench.copy(bench.trained))

    def serve() -> float:
        with serving(*DRIFTREC, "serve", cwd=bench.scratch, database_url=url) as server:
            return server.ready_after_s

    def import_libraries() -> float:
        code = f"import {', '.join(_LIBRARIES)}"
        return run(sys.executable, "-c", code, cwd=bench.scratch).seconds

    serve()
    ours_s, theirs_s = medians(serve, import_libraries, rounds=3)
    work = "a second `driftrec serve`, until ready"
    beside = "importing FastAPI, SQLAlchemy, scipy and numba"
    yield Row(work, beside, ours_s, theirs_s, "s", Target("at most", 3))

    command = [sys.executable, "-X", "importtime", "-m", "app", "--help"]
    trace = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    found = sorted({line.split("|")[-1].strip() for line in trace.splitlines()} & {*_LIBRARIES})
    work = "which of those `driftrec --help` imports"
    yield Check(work, ", ".join(found) or "none", "none", not found)
