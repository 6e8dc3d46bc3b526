"""The HTTP rows."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from app.domain.batches import batched
from benchmarks.speed.deployment import Deployment
from benchmarks.speed.load import CONNECTIONS
from benchmarks.speed.processes import MissingError, Server, request, serving
from benchmarks.speed.table import Line, Row, Target
from benchmarks.speed.timing import medians, seconds
from benchmarks.speed.world import END_S, START_S

_BURST_S, _QUIET_S, _LONGEST_RETRAIN_S = 2, 5, 600
_LONG_HISTORY, _SHORT_HISTORY, _SHORT_USERS = 10_000, 20, 101
_LONGEST_HISTORY, _LATE_RATINGS, _BATCH = 100_000, 200, 10_000
_Rating = Callable[[str, int], dict[str, object]]


def lists(on: Deployment) -> Iterator[Line]:
    work = f"top 10 of {on.bench.world.items:,} items, many users, {on.name}"
    ours, bare = _rates(on, on.lists, on.nothing)
    target = Target("at least", 0.35 if on.name == "SQLite" else 0.2)
    yield Row(work, "an empty FastAPI route", ours, bare, "/s", target)
    if not find_spec("implicit"):
        raise MissingError('implicit comes with pip install ".[bench]"')
    command = sys.executable, "-m", "benchmarks.speed.implicit_route", str(on.bench.scale)
    with serving(*command, cwd=on.bench.scratch) as peer:
        ours, theirs = _rates(on, on.lists, on.lists, peer)
    yield Row(work, "a FastAPI route that calls implicit's `recommend`", ours, theirs, "/s", None)


def ratings(on: Deployment) -> Iterator[Line]:
    work, beside = (
        f"`POST /v1/ratings`, {on.name}",
        f"a FastAPI route that commits a row to {on.name}",
    )
    ours, bare = _rates(on, on.ratings, on.ratings)
    yield Row(work, beside, ours, bare, "/s", Target("at least", 1))


def _rates(on: Deployment, ours: Path, theirs: Path, peer: Server | None = None) -> list[float]:
    on.load(on.server, ours, 1)
    return medians(
        lambda: on.load(on.server, ours, _BURST_S).per_s,
        lambda: on.load(peer or on.bare, theirs, _BURST_S).per_s,
        rounds=3,
    )


def long_history(on: Deployment) -> Iterator[Line]:
    """One request at a time. Each short history is used once, so that it stays short."""
    rating, shorts = _random_ratings(on), [f"short{n}" for n in range(_SHORT_USERS)]
    _tell_histories(on, rating, ["long"], _LONG_HISTORY)
    _tell_histories(on, rating, shorts, _SHORT_HISTORY)

    now_s, took_s = next(on.moments_s), []
    with on.server.connect() as connection:
        post = partial(request, connection, "POST", "/v1/ratings")
        get = partial(request, connection, "GET")
        for turn, short in enumerate(shorts):
            for user_id in ("long", short):
                took_s.append(seconds(partial(post, rating(user_id, now_s + turn))))
                took_s.append(seconds(partial(get, f"/v1/users/{user_id}/recommendations")))
    by_route = np.median(np.reshape(took_s, (-1, 2, 2)), axis=0).T
    for route, (long_s, short_s) in zip(("a rating", "a list"), by_route, strict=True):
        work = f"{route} for a user with {_LONG_HISTORY:,} events, {on.name}"
        beside = f"a user with {_SHORT_HISTORY}"
        yield Row(work, beside, long_s, short_s, "s", on.target(Target("at most", 3)))


def late_rating(on: Deployment) -> Iterator[Line]:
    """One request at a time. These are means, so that the moves of the checkpoint count."""
    rating, length = _random_ratings(on), round(_LONGEST_HISTORY * on.bench.scale)
    _tell_histories(on, rating, ["longest"], length)
    now_s, took_s = next(on.moments_s), []
    with on.server.connect() as connection:
        post = partial(request, connection, "POST", "/v1/ratings")
        for time_s in range(now_s, now_s + 2 * _LATE_RATINGS, 2):
            took_s += [seconds(partial(post, rating("longest", time_s - late))) for late in (0, 1)]
    in_order_s, late_s = np.reshape(took_s, (-1, 2)).mean(axis=0)
    work = f"a rating one second late for a user with {length:,} events, {on.name}"
    yield Row(work, "one in order", late_s, in_order_s, "s", Target("at most", 3))


def _random_ratings(on: Deployment) -> _Rating:
    random, items = np.random.default_rng(0), on.bench.world.year().item

    def rating(user_id: str, time_s: int) -> dict[str, object]:
        item_id, stars = f"i{items[random.integers(len(items))]}", int(random.integers(1, 6))
        return {"user_id": user_id, "item_id": item_id, "rating": stars, "timestamp": time_s}

    return rating


def _tell_histories(on: Deployment, rating: _Rating, user_ids: list[str], length: int) -> None:
    times_s = np.linspace(START_S, END_S, length, endpoint=False, dtype=int).tolist()
    given = (rating(user_id, time_s) for user_id in user_ids for time_s in times_s)
    for batch in batched(given, _BATCH):
        on.server.ask("POST", "/v1/ratings/batch", {"ratings": batch})


def tail_latency(on: Deployment) -> Iterator[Line]:
    for route, requests, most in (("lists", on.lists, 2), ("ratings", on.ratings, 3)):
        load = partial(on.load, on.server, requests)
        half_per_s = load(_BURST_S).per_s / 2
        # A connection's cycle is its pause and then its wait for the answer, which a trial finds.
        cycle_s = CONNECTIONS / half_per_s
        wait_s = CONNECTIONS / load(_BURST_S, cycle_s).per_s - cycle_s
        pause_s = cycle_s - min(max(wait_s, 0), cycle_s / 2)
        quiet = load(_QUIET_S, pause_s)
        busy = load(_LONGEST_RETRAIN_S, pause_s, on.retrain)
        work = f"p99 of {route} at half load during a retrain ({busy.per_s:,.0f}/s), {on.name}"
        beside = f"no retrain ({quiet.per_s:,.0f}/s)"
        yield Row(work, beside, busy.p99_s, quiet.p99_s, "s", on.target(Target("at most", most)))
