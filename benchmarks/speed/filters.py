"""Lists with a filter of three terms, beside the same lists without."""

from collections.abc import Iterator
from functools import partial
from itertools import count, cycle
from pathlib import Path

import numpy as np
import orjson

from app.service.lists import recommend
from app.service.lists.options import ListOptions
from benchmarks.speed.bench import Bench, open_service, sqlite_url
from benchmarks.speed.table import Cost, Line, Row, Target
from benchmarks.speed.timing import median_seconds, seconds
from benchmarks.speed.world import World

_ROUNDS = 201
_FILTER = 'metadata.price < {} && metadata.brand != "b7" && !("sale" in categories)'
"""With a price of 50, about two items in five pass."""


def filtered_lists(bench: Bench) -> Iterator[Line]:
    """A tenth of the usual log trains sooner, and makes the list without a filter no slower."""
    size, world = 10 * bench.world.items, World.at_scale(bench.scale / 10)
    database = bench.kept(f"shop-{size}.db", partial(_stock, bench, world, size))
    users = cycle(np.random.default_rng(0).choice(np.unique(world.year().user), _ROUNDS))
    calls = count(1)
    with open_service(sqlite_url(database)) as service:

        def top_ten(price: float | None) -> None:
            options = ListOptions(filter=None if price is None else _FILTER.format(price))
            assert len(recommend.for_user(service, f"u{next(users)}", options)["items"]) == 10

        top_ten(None)
        first_s = seconds(lambda: top_ten(50))
        plain_s, repeated_s, changing_s = median_seconds(
            lambda: top_ten(None),
            lambda: top_ten(50),
            lambda: top_ten(50 + next(calls) / 1000),
            rounds=_ROUNDS,
        )
    for kind, ours_s in (("the same filter", repeated_s), ("a new filter", changing_s)):
        work = f"top 10 of {size:,} items, with {kind} at each call"
        yield Row(work, "no filter", ours_s, plain_s, "s", Target("at most", 2))
    yield Cost(f"the first list that filters {size:,} items on three fields", first_s, "s")


def _stock(bench: Bench, world: World, size: int) -> Path:
    database, _ = bench.load(bench.write_log(world))
    items, random = bench.new_path(".jsonl"), np.random.default_rng(0)
    with items.open("wb") as file:
        for number in range(size):
            item = {
                "item_id": f"i{number}",
                "categories": [f"c{number % 20}", "sale" if random.random() < 0.2 else "regular"],
                "metadata": {"price": round(100 * random.random(), 2), "brand": f"b{number % 50}"},
            }
            file.write(orjson.dumps(item, option=orjson.OPT_APPEND_NEWLINE))
    bench.driftrec("import-items", items, database_url=sqlite_url(database))
    bench.train(database)
    return database
