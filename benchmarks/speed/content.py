"""What a large catalogue's titles and categories add to a training, and to a serving process."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from app.domain.events import Event
from app.domain.items import ItemChange, ItemFields
from app.evaluation.served import Served, scratch_service
from app.service.catalogue import save
from app.service.state.serving import ServingState
from app.settings import Settings
from app.training import trainer
from benchmarks.speed.bench import Bench
from benchmarks.speed.table import Check, Line, quantity

_WORDS, _TITLE_WORDS, _CATEGORIES = 30_000, 8, 200


def content_costs(bench: Bench) -> Iterator[Line]:
    count = 10 * bench.world.items
    plain, described = (_costs(count, has_content=has) for has in (False, True))
    seconds, size = described[0] - plain[0], (described[1] - plain[1]) / count
    work = f"content for {count:,} items, half without events"
    yield Check(f"{work}: training", quantity(seconds, "s"), "at most 60 s", seconds <= 60)
    yield Check(f"{work}: serving, an item", quantity(size, "B"), "at most 1 kB", size <= 1000)


def _costs(count: int, *, has_content: bool) -> tuple[float, int]:
    """A training's CPU seconds, and the bytes that a process then serves from."""
    random = np.random.default_rng(0)
    pairs = random.integers([count // 10, count // 2], size=(count, 2)).tolist()
    events = [Event(f"u{u}", f"i{i}", None, 10**15 + n * 10**7) for n, (u, i) in enumerate(pairs)]
    titles = (_WORDS ** random.random((count, _TITLE_WORDS))).astype(int).tolist()  # Zipf's law
    items = [
        ItemChange(f"i{n}", _fields(words) if has_content else ItemFields())
        for n, words in enumerate(titles)
    ]
    with scratch_service(Settings.load().model_copy(update={"interest_budget": 0})) as service:
        for start in range(0, count, 10_000):
            save(service, items[start : start + 10_000])
            Served(service).tell(events[start : start + 10_000])
        started_s = time.process_time()
        trainer.retrain(service)
        seconds = time.process_time() - started_s
        tracemalloc.start()
        with service.database.snapshot() as tx:
            _held = ServingState.load(tx)
        size, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    return seconds, size


def _fields(words: list[int]) -> ItemFields:
    title = " ".join(f"w{word}" for word in words)
    return ItemFields(title=title, categories=[f"c{words[0] % _CATEGORIES}"])
