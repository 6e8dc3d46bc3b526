"""Generated users whose opinion of every item is known, and who know only some of the items."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from app.domain.events import Event
from app.domain.values import DAY_US
from app.evaluation.served import Served, scratch_service
from app.model.arrays import Floats, Mask
from app.service.core import Service
from app.settings import Settings

NOW_US = 20_000 * DAY_US
USUAL_RATING = 3.4
_FACTORS, _NOISE_SD = 5, 0.5
_RATED_SHARE = 0.6


class Person(NamedTuple):
    ratings: Floats
    """(items,) What they would give."""
    knows: Mask


class Town:
    """Items are numbered from the best known down. Fame has nothing to do with how good an item
    is, or with how much it divides opinion."""

    def __init__(self, *, users: int, items: int, seed: int) -> None:
        self.random = random = np.random.default_rng(seed)
        self.fame = 0.9 * (1 + np.arange(items) / 10) ** -0.8
        """The share of people who know each item."""
        self._quality = random.normal(0, 0.4, items)
        divisiveness = random.lognormal(0, 0.4, (items, 1))
        self._vectors = divisiveness * random.normal(0, 0.25, (items, _FACTORS))
        self.people = [self.newcomer() for _ in range(users)]

    def newcomer(self) -> Person:
        random = self.random
        liking = self._quality + self._vectors @ random.normal(size=_FACTORS)
        ratings = random.normal(USUAL_RATING + random.normal(0, 0.4) + liking, _NOISE_SD)
        return Person(on_scale(ratings), random.random(len(self.fame)) < self.fame)

    def history(self) -> list[Event]:
        """Over half a year, each has rated some of what they know."""
        return [
            Event(f"u{user}", str(item), float(person.ratings[item]), self._past_moment())
            for user, person in enumerate(self.people)
            for item in np.flatnonzero(person.knows)
            if self.random.random() < _RATED_SHARE
        ]

    def _past_moment(self) -> int:
        return NOW_US - int(self.random.integers(1, 180 * DAY_US))


def on_scale(ratings: Floats) -> Floats:
    return np.clip(np.round(2 * ratings) / 2, 0.5, 5)


@contextmanager
def served(town: Town) -> Iterator[Service]:
    with scratch_service(Settings.model_construct()) as service:
        Served(service).train(town.history())
        yield service


@contextmanager
def copy_of(service: Service) -> Iterator[Service]:
    """So that one trial leaves nothing to the next."""
    with TemporaryDirectory(prefix="driftrec-") as folder:
        with (
            closing(sqlite3.connect(str(service.database.url.database))) as original,
            closing(sqlite3.connect(Path(folder, "scratch.db"))) as copy,
        ):
            copy.execute("PRAGMA synchronous=OFF")
            original.backup(copy)
        with Service(service.settings.scratch(Path(folder)), durable=False) as second:
            yield second
