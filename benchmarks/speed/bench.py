"""What the rows share: the log, the databases made from it, and River's time over it."""

import shutil
import sqlite3
import time
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import SecretStr

from app.service.core import Service
from app.settings import Settings
from benchmarks.speed.processes import DRIFTREC, BenchmarkError, MissingError, Usage, run
from benchmarks.speed.world import World

_TINY = World(ratings=5000, users=100, items=100)


class Training(NamedTuple):
    first_model_s: float
    """From taking the job to publishing a model, which on a new installation may be a rough one."""
    job_s: float
    command: Usage
    """With start-up, and the replay of every user's state afterwards."""


def sqlite_url(path: Path) -> str:
    return f"sqlite:///{path}"


def open_service(database_url: str) -> Service:
    return Service(Settings.model_construct(database_url=SecretStr(database_url)))


class Bench:
    def __init__(self, scale: float, scratch: Path, keep: Path) -> None:
        self.scale, self.scratch, self.world = scale, scratch, World.at_scale(scale)
        self._keep, self._serials = keep.resolve() / f"scale-{scale:g}", count()
        self._keep.mkdir(exist_ok=True)

    def new_path(self, suffix: str) -> Path:
        return self.scratch / f"{next(self._serials)}{suffix}"

    def copy(self, database: Path) -> Path:
        return Path(shutil.copy(database, self.new_path(".db")))

    def kept(self, name: str, make: Callable[[], Path]) -> Path:
        """A file that is made once. Rows change only copies of it."""
        if not (path := self._keep / name).exists():
            make().rename(path)
        return path

    def driftrec(self, *arguments: object, database_url: str) -> Usage:
        return run(*DRIFTREC, *arguments, cwd=self.scratch, database_url=database_url)

    def write_log(self, world: World) -> Path:
        world.year().write(path := self.new_path(".csv"))
        return path

    def load(self, log: Path) -> tuple[Path, Usage]:
        database = self.new_path(".db")
        return database, self.driftrec("import", log, database_url=sqlite_url(database))

    def train(self, database: Path) -> Training:
        command = self.driftrec("retrain", database_url=sqlite_url(database))
        with closing(sqlite3.connect(database)) as connection:
            status, reason, started_us, finished_us = connection.execute(
                "SELECT status, reason, started_us, finished_us FROM jobs ORDER BY id DESC"
            ).fetchone()
            (published_us,) = connection.execute(
                "SELECT min(created_us) FROM models WHERE created_us > ?", (started_us,)
            ).fetchone()
        if status != "succeeded":
            raise BenchmarkError(f"training was {status}: {reason}")
        return Training(
            (published_us - started_us) / 1e6, (finished_us - started_us) / 1e6, command
        )

    @cached_property
    def log(self) -> Path:
        return self.kept("log.csv", lambda: self.write_log(self.world))

    @cached_property
    def imported(self) -> Path:
        return self.kept("imported.db", lambda: self.load(self.log)[0])

    @cached_property
    def trained(self) -> Path:
        return self.kept("trained.db", lambda: self.copy(self.first_training[0]))

    @cached_property
    def tiny_training(self) -> Training:
        """What training costs whatever the log. The run before it compiles the kernels."""
        database, _ = self.load(self.write_log(_TINY))
        self.train(self.copy(database))
        return self.train(database)

    @cached_property
    def first_training(self) -> tuple[Path, Training]:
        _ = self.tiny_training
        database = self.copy(self.imported)
        return database, self.train(database)

    @cached_property
    def river_pass_s(self) -> float:
        try:
            from river.reco import BiasedMF
        except ModuleNotFoundError:
            raise MissingError('River comes with pip install ".[bench]"') from None
        model: Any = BiasedMF(n_factors=Settings.model_construct().factors, seed=0)
        rows = list(self.world.year().rows())
        started_s = time.perf_counter()
        for user_id, item_id, rating, _ in rows:
            model.learn_one(user_id, item_id, rating)
        return time.perf_counter() - started_s
