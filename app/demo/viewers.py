"""The demo's users, and what they rate. A taste is a liking for each genre, day by day."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from app.demo.films import GENRES, Film
from app.domain.events import Event
from app.domain.values import DAY_US
from app.model.arrays import Floats

CONVERT, OLD_LOVE, NEW_LOVE = "night-owl", "Horror", "Romance"
"""One user's change of heart is scripted. Everyone else drifts at random."""
WORST, BEST = 1, 5

_DAYS = 240
_MEMORY_DAYS = 200
_CONVERT_RATINGS = 160
_PICKINESS = 0.7
_MOODS = "amber brisk calm dapper eager fuzzy gentle hasty jolly"
_ANIMALS = (
    "badger crane dingo egret ferret gecko heron ibis jackal koala lemur marten newt otter "
    "puffin quail raven stoat tapir urchin vole walrus yak zebra"
)


class _Appeal(NamedTuple):
    """What the model has to find out about the films."""

    blend: Floats
    """(films, genres)"""
    quality: Floats
    fame: Floats


def invent_ratings(films: list[Film], end_us: int, random: np.random.Generator) -> list[Event]:
    """In order of time."""
    blend = np.array([[genre in film.genres for genre in GENRES] for film in films], float)
    blend /= np.linalg.norm(blend, axis=1, keepdims=True)
    appeal = _Appeal(
        blend + random.normal(0, 0.1, blend.shape),
        quality=random.normal(0, 0.3, len(films)),
        fame=random.normal(0, 0.5, len(films)),
    )
    events = [
        Event(user_id, films[film].item_id, rating, end_us - round((_DAYS - day) * DAY_US))
        for user_id, taste, days in _viewers(random)
        for day, film, rating in _watch(taste, days, appeal, random)
    ]
    return sorted(events, key=lambda event: event.time_us or 0)


def _viewers(random: np.random.Generator) -> Iterator[tuple[str, Floats, Floats]]:
    """Each user's id, taste (days, genres), and the moments at which they rate, in days."""
    yield CONVERT, _change_of_heart(), np.linspace(1, _DAYS - 0.05, _CONVERT_RATINGS)
    for mood, animal in product(_MOODS.split(), _ANIMALS.split()):
        joined = max(random.uniform(-0.8, 0.8) * _DAYS, 0)
        count = random.poisson(random.uniform(0.2, 0.7) * (_DAYS - joined))
        yield f"{mood}-{animal}", _drift(random), np.sort(random.uniform(joined, _DAYS, count))


def _change_of_heart() -> Floats:
    turn = 1.8 * np.tanh((np.arange(_DAYS) - 0.55 * _DAYS) / 35)
    taste = np.zeros((_DAYS, len(GENRES)))
    taste[:, GENRES.index(OLD_LOVE)], taste[:, GENRES.index(NEW_LOVE)] = -turn, turn
    return taste


def _drift(random: np.random.Generator) -> Floats:
    """The paper's dynamics, with A a multiple of the identity and a steady variance of 1."""
    kept = np.exp(-1 / _MEMORY_DAYS)
    taste = random.normal(size=(_DAYS, len(GENRES)))
    for day in range(1, _DAYS):
        taste[day] = kept * taste[day - 1] + np.sqrt(1 - kept**2) * taste[day]
    return taste


def _watch(
    taste: Floats, days: Floats, appeal: _Appeal, random: np.random.Generator
) -> Iterator[tuple[float, int, float]]:
    """The day, film and rating of each viewing. No film is watched twice.

    Users seek out what they like but shun nothing, so their dislikes show in the log too.
    """
    liking = taste[days.astype(int)] @ appeal.blend.T + appeal.quality
    urge = _PICKINESS * np.maximum(liking, 0) + appeal.fame + random.gumbel(size=liking.shape)
    moods = random.normal(random.normal(3.0, 0.25), 0.4, len(days))
    for turn, day in enumerate(days.tolist()):
        film = int(urge[turn].argmax())
        urge[:, film] = -np.inf
        stars = round(moods[turn] + 0.8 * liking[turn, film])
        yield day, film, float(min(max(stars, WORST), BEST))
