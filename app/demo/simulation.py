"""A service whose clock is set back, so that a demo can live through weeks in seconds."""

import copy
from collections.abc import Callable, Sequence
from typing import Self

from app.domain.errors import DriftrecError
from app.domain.events import Event
from app.service.core import Service
from app.service.events.record import Submission, record
from app.settings import Settings
from app.training import trainer

Progress = Callable[[str, float], None]


class Simulation:
    def __init__(self, settings: Settings, start_us: int, progress: Progress) -> None:
        self.now_us, self._progress = start_us, progress
        self.service = Service(settings, lambda: self.now_us, durable=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.service.database.close()

    def record(self, events: Sequence[Event]) -> None:
        """As one request, which arrives with the last of these events."""
        self.now_us = max([self.now_us, *(event.time_us or 0 for event in events)])
        # A service samples list quality for a small share of real time, of which next to none
        # passes here. Each copy has an allowance of its own.
        record(copy.copy(self.service), [Submission(events, self.now_us)])

    def train(self) -> None:
        job = trainer.retrain(
            self.service, watch=lambda job: self._progress("training", job.progress)
        )
        if job.status != "succeeded":
            raise DriftrecError(f"the demo could not train its model: {job.reason}")
        self.service.follower.catch_up()
        for _ in trainer.chores(self.service):
            self._progress("updating users", 1)
