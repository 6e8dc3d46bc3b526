"""RMSE beside River's, on generated logs where reputations collapse and noise has heavy tails."""

import argparse
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from app.domain.events import Event
from app.domain.values import DAY_US
from app.evaluation import protocol
from app.evaluation.served import Served, scratch_service
from benchmarks.peers.ratings import RiverBiasedMf
from benchmarks.ratings import offline

_BIAS_RATES, _FACTOR_RATES = (0.01, 0.025, 0.05, 0.1), (0.01, 0.05)
_YEAR_US = 365 * DAY_US


class World(NamedTuple):
    users: int
    items: int
    ratings: int
    collapsing: float
    """The share of items whose mean falls by 1.5 to 3, each at a moment of its own."""
    in_stars: bool


WORLDS = {
    "stars, 30% of 300 items": World(1500, 300, 40_000, 0.3, in_stars=True),
    "unbounded, 30% of 300 items": World(1500, 300, 40_000, 0.3, in_stars=False),
    "stars, 80% of 60 items": World(600, 60, 20_000, 0.8, in_stars=True),
}


def generate(world: World, random: np.random.Generator) -> protocol.Split:
    """Tastes of three factors, popularity by a power law, and Student's noise of 3 degrees."""
    popularity = 1 / np.arange(5, world.items + 5) ** 0.8
    user = random.integers(world.users, size=world.ratings)
    item = random.choice(world.items, world.ratings, p=popularity / popularity.sum())
    time_us = random.integers(_YEAR_US, size=world.ratings)
    users, items = (random.normal(0, 0.4, (count, 4)) for count in (world.users, world.items))
    fall = random.uniform(1.5, 3, world.items) * (random.random(world.items) < world.collapsing)
    has_fallen = time_us > random.integers(_YEAR_US, size=world.items)[item]
    rating = 3.9 + users[user, 0] + items[item, 0] + np.vecdot(users[user, 1:], items[item, 1:])
    rating += 0.4 * random.standard_t(3, world.ratings) - fall[item] * has_fallen
    if world.in_stars:
        rating = np.clip(rating.round(), 1, 5)
    rows = zip(map(str, user), map(str, item), rating.tolist(), time_us.tolist(), strict=True)
    return protocol.split(Event(*row) for row in rows)


class _RatingsOnly(Served):
    def offer(self, user_id: str, at_us: int, *, repeat: bool) -> Sequence[str]:
        return []


def ours(data: protocol.Split) -> float | None:
    with scratch_service(offline.SETTINGS) as service:
        return protocol.replay(_RatingsOnly(service), data).rmse


def rivers_best(data: protocol.Split) -> tuple[float, float, float]:
    """Its RMSE and its two learning rates, chosen in hindsight."""
    return min(
        (protocol.replay(RiverBiasedMf(bias_rate=a, factor_rate=b), data).rmse or np.inf, a, b)
        for a, b in product(_BIAS_RATES, _FACTOR_RATES)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.ratings.collapse", description=__doc__
    )
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    print(
        "| ratings, and what collapses | driftrec | River's best | its rates |\n" + "|---" * 4 + "|"
    )
    for name, world in WORLDS.items():
        data = generate(world, np.random.default_rng(seed))
        theirs, bias_rate, factor_rate = rivers_best(data)
        print(f"| {name} | {ours(data):.4f} | {theirs:.4f} | {bias_rate}, {factor_rate} |")
