"""`export-lists` beside a script that asks the route for one user after another."""

import csv
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from app.model.cores import cores
from benchmarks.speed.bench import Bench, sqlite_url
from benchmarks.speed.processes import DRIFTREC, BenchmarkError, Server, request, serving
from benchmarks.speed.table import Line, Row, Target
from benchmarks.speed.timing import seconds


def exporting(bench: Bench) -> Iterator[Line]:
    """The command's time includes its start, and the server's does not."""
    url, ours, theirs = sqlite_url(bench.copy(bench.trained)), *map(bench.new_path, [".csv"] * 2)
    user_ids = sorted(f"u{user}" for user in np.unique(bench.world.year().user))
    with serving(*DRIFTREC, "serve", cwd=bench.scratch, database_url=url) as server:
        route_s = seconds(partial(_ask_for_each, server, user_ids, theirs))
    export_s = bench.driftrec("export-lists", ours, database_url=url).seconds
    if ours.read_bytes() != theirs.read_bytes():
        raise BenchmarkError("the export differs from the route's answers")
    work = f"`driftrec export-lists`, {len(user_ids):,} users, {cores()} cores"
    yield Row(work, "asking the route user by user", export_s, route_s, "s", Target("faster", 5))


def _ask_for_each(server: Server, user_ids: list[str], path: Path) -> None:
    with server.connect() as connection, path.open("w") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("user_id", "rank", "item_id", "score"))
        for user_id in user_ids:
            answer = json.loads(request(connection, "GET", f"/v1/users/{user_id}/recommendations"))
            writer.writerows(
                (user_id, rank, entry["item_id"], entry["score"])
                for rank, entry in enumerate(answer["items"], 1)
            )
