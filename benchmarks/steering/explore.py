"""Ten new items enter the catalogue, and one of them is good. Nothing tells the service which.

A visitor gets a list and tries one entry, the likelier the more they would like it. Now and then
they come upon a new item by themselves, so that it can be found with no exploring at all.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from app.domain.events import Event
from app.domain.items import ItemChange
from app.domain.values import SECOND_US
from app.evaluation.served import Served
from app.service import catalogue
from app.service.core import Service
from app.service.lists import recommend
from app.service.lists.options import ListOptions
from benchmarks.steering.claims import Comparison
from benchmarks.steering.town import NOW_US, USUAL_RATING, Town, copy_of, on_scale

EXPLORE = 0.5
_QUALITIES = np.array([1.0] + [-0.5] * 9)
_STUMBLING_SHARE = 0.05
_MAX_VISITS = 2000


def explore(
    service: Service, town: Town, launches: int = 20, takers: int = 5
) -> Iterator[Comparison]:
    """Each launch is run twice, with the same visitors and the same luck."""
    results = []
    for seed, level in product(range(launches), (EXPLORE, 0.0)):
        with copy_of(service) as copy:
            results.append(_launch(copy, town, seed, level, takers))
    visits, ratings = np.transpose(results)
    figure = f"`explore` of {EXPLORE:g}: visits until {takers} users have tried a good new item"
    yield Comparison(figure, visits[::2], visits[1::2], "lower")
    yield Comparison("the mean rating given meanwhile", ratings[::2], ratings[1::2])


def _launch(
    service: Service, town: Town, seed: int, explore: float, wanted: int
) -> tuple[int, float]:
    """The visits that it took, and the mean rating."""
    system, random = Served(service), np.random.default_rng(seed)
    new_ids = [f"new{n}" for n in random.permutation(len(_QUALITIES))]
    catalogue.save(service, [ItemChange(item_id, {}) for item_id in new_ids])
    takers: set[int] = set()
    given: list[float] = []
    while len(takers) < wanted and len(given) < _MAX_VISITS:
        user = int(random.integers(len(town.people)))
        at_us = NOW_US + 40 * SECOND_US * len(given)
        options = ListOptions(at_us=at_us, explore=explore, seed=int(random.integers(2**31)))
        shown = [e["item_id"] for e in recommend.for_user(service, f"u{user}", options)["items"]]
        if random.random() < _STUMBLING_SHARE:
            shown = [new_ids[random.integers(len(new_ids))]]
        of_new = on_scale(random.normal(USUAL_RATING + _QUALITIES, 0.8))
        ratings = [
            of_new[new_ids.index(i)] if i in new_ids else town.people[user].ratings[int(i)]
            for i in shown
        ]
        pick = int(np.argmax(ratings + random.gumbel(size=options.k)[: len(shown)]))
        given.append(float(ratings[pick]))
        system.tell([Event(f"u{user}", shown[pick], given[-1], at_us)])
        if shown[pick] == new_ids[0]:
            takers.add(user)
    return len(given), float(np.mean(given))
