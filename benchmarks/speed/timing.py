"""Measurements take turns, so that a busy moment costs both sides alike."""

import time
from collections.abc import Callable
from statistics import median


def seconds(work: Callable[[], object]) -> float:
    started_s = time.perf_counter()
    work()
    return time.perf_counter() - started_s


def medians(*measurements: Callable[[], float], rounds: int) -> list[float]:
    results = [[measure() for measure in measurements] for _ in range(rounds)]
    return list(map(median, zip(*results, strict=True)))


def median_seconds(*works: Callable[[], object], rounds: int) -> list[float]:
    """After a round that does not count, in which code is loaded and caches fill."""
    for work in works:
        work()
    results = [list(map(seconds, works)) for _ in range(rounds)]
    return list(map(median, zip(*results, strict=True)))
