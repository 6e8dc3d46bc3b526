"""Newcomers answer `questions`, and under another name are asked about the most popular items."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from app.domain.events import Event
from app.domain.values import DAY_US, SECOND_US
from app.evaluation.served import Served
from app.service.core import Service
from app.service.lists import recommend
from app.service.lists.options import ListOptions
from benchmarks.steering.claims import Comparison
from benchmarks.steering.town import NOW_US, Person, Town

_ANSWERS = 5

NextQuestion = Callable[[str, list[int]], int]
"""Given the user's id and the items that they have been asked about."""


def questions(service: Service, town: Town, newcomers: int = 600) -> Iterator[Comparison]:
    """The error is measured a day later, on the items they know and neither interview named."""
    system, serving = Served(service), service.serving
    by_count = np.argsort(-serving.item_events[: serving.item_index.size], kind="stable")
    popular = [int(serving.item_index.ids[slot]) for slot in by_count if serving.item_events[slot]]
    ways: list[NextQuestion] = [partial(_most_telling, service), lambda _, so: popular[len(so)]]
    errors: list[float] = []
    lengths: list[int] = []
    for number in range(newcomers):
        person, user_ids = town.newcomer(), (f"told{number}", f"popular{number}")
        asked = list(map(partial(_interview, system, person), user_ids, ways))
        rest = np.setdiff1d(np.flatnonzero(person.knows), np.concatenate(asked))
        for user_id in user_ids:
            forecasts = system.predict(user_id, list(map(str, rest)), NOW_US + DAY_US)
            apart = np.array(forecasts)[:, 0] - person.ratings[rest]
            errors.append(np.sqrt(np.mean(apart**2)))
        lengths += map(len, asked)
    figure = "`questions`, or the most popular items: a user's RMSE after five answers"
    yield Comparison(figure, errors[::2], errors[1::2], "lower")
    yield Comparison("items asked about, to get those answers", lengths[::2], lengths[1::2])


def _interview(system: Served, person: Person, user_id: str, choose: NextQuestion) -> list[int]:
    asked: list[int] = []
    while np.count_nonzero(person.knows[asked]) < _ANSWERS:
        asked.append(item := choose(user_id, asked))
        if person.knows[item]:
            time_us = NOW_US + 5 * SECOND_US * len(asked)
            system.tell([Event(user_id, str(item), float(person.ratings[item]), time_us)])
    return asked


def _most_telling(service: Service, user_id: str, asked: list[int]) -> int:
    options = ListOptions(k=1, at_us=NOW_US, exclude=list(map(str, asked)))
    return int(recommend.questions(service, user_id, options)["items"][0]["item_id"])
