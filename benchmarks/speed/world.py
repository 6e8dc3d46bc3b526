"""The generated log: skewed activity, sittings, favourite genres, and tastes that drift."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats, Ints

START_S, YEAR_S = 1_700_000_000, 365 * 86_400
END_S = START_S + YEAR_S
_FACTORS, _GENRES = 8, 20
_SITTING_RATINGS = 5
_WORDS, _TITLE_WORDS = 30_000, 4
_BLOCK = 100_000


class Ratings(NamedTuple):
    """In order of time."""

    user: Ints
    item: Ints
    rating: Floats
    time_s: Ints

    def rows(self) -> Iterator[tuple[str, str, float, int]]:
        for start in range(0, len(self.user), _BLOCK):
            columns = (column[start : start + _BLOCK].tolist() for column in self)
            for user, item, rating, time_s in zip(*columns, strict=True):
                yield f"u{user}", f"i{item}", rating, time_s

    def write(self, path: Path) -> None:
        with path.open("w") as file:
            file.write("user_id,item_id,rating,timestamp\n")
            file.writelines("{},{},{},{}\n".format(*row) for row in self.rows())


@dataclass(frozen=True)
class World:
    ratings: int
    users: int
    items: int
    is_all_rated: bool = False
    """Whether every item gets a rating, which needs more ratings than items."""

    @classmethod
    def at_scale(cls, scale: float) -> Self:
        return cls(round(1e6 * scale), max(round(2e4 * scale), 1), max(round(1e4 * scale), 100))

    def __str__(self) -> str:
        return f"{self.ratings:,} ratings by {self.users:,} users on {self.items:,} items"

    def year(self) -> Ratings:
        return self._draw(self.ratings, START_S, YEAR_S)

    def sequel(self, share: float) -> Ratings:
        """What the same users rate next, at the same pace."""
        return self._draw(round(share * self.ratings), END_S, round(share * YEAR_S))

    def write_items(self, path: Path) -> None:
        """Each has its genre as a category, and a title whose words follow Zipf's law."""
        titles = _WORDS ** np.random.default_rng(0).random((self.items, _TITLE_WORDS))
        with path.open("w") as file:
            file.write("item_id,title,categories\n")
            for item, words in enumerate(titles.astype(int).tolist()):
                file.write(f"i{item},{' '.join(map('w{}'.format, words))},g{item % _GENRES}\n")

    def _draw(self, count: int, from_s: int, span_s: int) -> Ratings:
        fixed, random = np.random.default_rng(0), np.random.default_rng(from_s)
        activity = fixed.lognormal(0, 1.2, self.users)
        favourites = fixed.integers(_GENRES, size=(self.users, 2))
        early, late = fixed.normal(size=(2, self.users, _FACTORS))
        vectors = fixed.normal(0, 0.2, (self.items, _FACTORS))
        generosity, quality = fixed.normal(0, 0.4, self.users), fixed.normal(0, 0.4, self.items)

        sittings = count // _SITTING_RATINGS + 1
        sitting = random.integers(sittings, size=count)
        user = random.choice(self.users, sittings, p=activity / activity.sum())[sitting]
        time_s = from_s + random.integers(span_s, size=sittings)[sitting]
        time_s = np.minimum(time_s + random.integers(1800, size=count), from_s + span_s - 1)
        age = (time_s - START_S) / YEAR_S

        fame = 1 / np.arange(2, self.items // _GENRES + 2)
        genre = favourites[user, (random.random(count) < age).astype(int)]
        genre = np.where(random.random(count) < 0.6, genre, random.integers(_GENRES, size=count))
        item = genre + _GENRES * random.choice(len(fame), count, p=fame / fame.sum())
        for each in range(_GENRES if self.is_all_rated else 0):
            members = np.arange(each, self.items, _GENRES)
            item[random.choice(np.flatnonzero(genre == each), len(members), False)] = members

        rating = 3.4 + generosity[user] + quality[item] + random.normal(0, 0.6, count)
        rating += random.normal(0, 0.25, sittings)[sitting]
        for tastes, share in ((early, np.cos(age)), (late, np.sin(age))):
            rating += share * np.vecdot(tastes[user], vectors[item])
        rating = np.clip(np.round(2 * rating) / 2, 0.5, 5)
        order = np.argsort(time_s, kind="stable")
        return Ratings(user[order], item[order], rating[order], time_s[order])
