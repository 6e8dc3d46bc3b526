"""Lists from large catalogues, in which every item has events, vectors, a title and a category."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice
from pathlib import Path

import numpy as np

from app.service.core import Service
from app.service.lists import recommend
from app.service.lists.options import ListOptions
from app.service.lists.pipeline import make_list
from app.service.lists.scores import score_items
from app.service.lists.viewer import user_viewer
from benchmarks.speed.bench import Bench, open_service, sqlite_url
from benchmarks.speed.processes import DRIFTREC, serving
from benchmarks.speed.table import Check, Cost, Line, Row, Target
from benchmarks.speed.timing import median_seconds
from benchmarks.speed.world import World

_ROUNDS, _CALLS = 31, 10
"""Each turn is several calls, since the product empties the processor's caches."""
_LEAST_RECALL = 0.98


def large_catalogues(bench: Bench) -> Iterator[Line]:
    for times, target in ((10, None), (100, Target("at most", 0.25))):
        size = times * bench.world.items
        world = World(bench.world.ratings + size, 2 * bench.world.users, size, is_all_rated=True)
        database = bench.kept(f"rated-{size}.db", partial(_train, bench, world))
        yield from _top_ten(database, world, target)
    usual, largest = _resident_bytes(bench, bench.trained), _resident_bytes(bench, database)
    yield Cost("serving process's memory, at the usual size", usual, "B")
    yield Cost("its further memory, an item", (largest - usual) / (size - bench.world.items), "B")


def _train(bench: Bench, world: World) -> Path:
    database, _ = bench.load(bench.write_log(world))
    world.write_items(items := bench.new_path(".csv"))
    bench.driftrec("import-items", items, database_url=sqlite_url(database))
    bench.train(database)
    return database


def _top_ten(database: Path, world: World, target: Target | None) -> Iterator[Line]:
    random, work = np.random.default_rng(0), f"top 10 of {world.items:,} items"
    user_ids = [f"u{n}" for n in random.choice(np.unique(world.year().user), _ROUNDS * _CALLS)]
    users, by_column = cycle(user_ids), random.standard_normal((64, world.items), np.float32)
    by_row, query = by_column.T.copy(), random.standard_normal(64, np.float32)
    with open_service(sqlite_url(database)) as service:
        ours_s, *layouts_s = median_seconds(
            lambda: [recommend.for_user(service, u, ListOptions()) for u in islice(users, _CALLS)],
            lambda: [np.argpartition(by_row @ query, -10)[-1] for _ in range(_CALLS)],
            lambda: [np.argpartition(query @ by_column, -10)[-1] for _ in range(_CALLS)],
            rounds=_ROUNDS,
        )
        recall = float(np.mean([_recall(service, user_id) for user_id in user_ids]))
    beside = "a float32 product with 64 columns, and a partial sort"
    yield Row(work, beside, ours_s / _CALLS, min(layouts_s) / _CALLS, "s", target)
    wanted = f"at least {_LEAST_RECALL:.0%}"
    yield Check("its share of the exact top 10", f"{recall:.1%}", wanted, recall >= _LEAST_RECALL)


def _recall(service: Service, user_id: str) -> float:
    options = ListOptions()
    who = user_viewer(service, user_id, options)
    scan = partial(score_items, who, options, now_us=service.clock())
    served, exact = (
        {entry["item_id"] for entry in make_list(service, who, options, score=score)["items"]}
        for score in (None, scan)
    )
    return len(served & exact) / len(exact)


def _resident_bytes(bench: Bench, database: Path) -> float:
    command, url = (*DRIFTREC, "serve", "--no-trainer"), sqlite_url(database)
    with serving(*command, cwd=bench.scratch, database_url=url) as server:
        server.ask("GET", "/v1/users/u0/recommendations")
        return float(server.process.memory_info().rss)
