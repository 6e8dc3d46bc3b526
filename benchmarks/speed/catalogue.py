"""Lists from large catalogues: the usual log, and further items that have no events yet."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from app.service.lists import recommend
from app.service.lists.options import ListOptions
from benchmarks.speed.bench import Bench, open_service, sqlite_url
from benchmarks.speed.processes import DRIFTREC, serving
from benchmarks.speed.table import Cost, Line, Row, Target
from benchmarks.speed.timing import median_seconds

_ROUNDS = 101


def large_catalogues(bench: Bench) -> Iterator[Line]:
    for size in (10 * bench.world.items, 100 * bench.world.items):
        database = bench.kept(f"items-{size}.db", partial(_enlarge, bench, size))
        yield _top_ten(bench, database, size)
    usual, largest = _resident_bytes(bench, bench.trained), _resident_bytes(bench, database)
    yield Cost("serving process's memory, at the usual size", usual, "B")
    yield Cost("its further memory, an item", (largest - usual) / (size - bench.world.items), "B")


def _enlarge(bench: Bench, size: int) -> Path:
    """Training afterwards gives every item its row in the model."""
    items, database = bench.new_path(".csv"), bench.copy(bench.trained)
    with items.open("w") as file:
        file.write("item_id,title\n")
        file.writelines(f"i{item},The title of item {item}\n" for item in range(size))
    bench.driftrec("import-items", items, database_url=sqlite_url(database))
    bench.train(database)
    return database


def _top_ten(bench: Bench, database: Path, size: int) -> Row:
    random = np.random.default_rng(0)
    users = cycle(random.choice(np.unique(bench.world.year().user), _ROUNDS + 1))
    by_column = random.standard_normal((64, size), np.float32)
    by_row, query = by_column.T.copy(), random.standard_normal(64, np.float32)
    with open_service(sqlite_url(database)) as service:
        ours_s, *layouts_s = median_seconds(
            lambda: recommend.for_user(service, f"u{next(users)}", ListOptions()),
            lambda: np.argpartition(by_row @ query, -10),
            lambda: np.argpartition(query @ by_column, -10),
            rounds=_ROUNDS,
        )
    beside = "a float32 product with 64 columns, and a partial sort"
    return Row(
        f"top 10 of {size:,} items", beside, ours_s, min(layouts_s), "s", Target("at most", 2)
    )


def _resident_bytes(bench: Bench, database: Path) -> float:
    command, url = (*DRIFTREC, "serve", "--no-trainer"), sqlite_url(database)
    with serving(*command, cwd=bench.scratch, database_url=url) as server:
        server.ask("GET", "/v1/users/u0/recommendations")
        return float(server.process.memory_info().rss)
