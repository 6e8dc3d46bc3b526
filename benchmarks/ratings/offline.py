"""Trains by the service, then replays in memory, which takes a second instead of a minute."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.evaluation.compare import read_split
from app.evaluation.protocol import Split, time_of
from app.evaluation.served import Served, scratch_service
from app.files.options import ReadOptions
from app.model.log import Events, Log
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.holdout import Holdout
from app.model.ratings.parameters import RatingModel
from app.service.core import Service
from app.settings import Settings

SETTINGS = Settings.model_construct(interest_budget=0)
"""The defaults, less the interest filter, which has no part in ratings."""


class Replay(NamedTuple):
    """Unlike in the protocol, a rating also sees the earlier ones of its own visit."""

    model: RatingModel
    log: Log
    from_us: int

    @classmethod
    def of(cls, service: Service, data: Split) -> "Replay":
        """With the service's active model."""
        events, numbers = list(data.events()), dict(service.serving.item_index.numbers)
        columns = Events.of(
            np.array([numbers.setdefault(event.item_id, len(numbers) + 1) for event in events]),
            np.array([time_of(event) for event in events]),
            np.array([event.rating for event in events], float),
            np.array([event.weight for event in events]),
        )
        log = Log.from_columns(np.array([event.user_id for event in events]), columns)
        return cls(service.serving.model.ratings, log, time_of(data.visits[0][0]))

    def run(self, model: RatingModel | None = None) -> Holdout:
        model = model or self.model
        forecasts = filter_log(model, self.log, prior_states(model, self.log.user_count))
        return Holdout.of(model, self.log, forecasts, self.log.events.time_us >= self.from_us)


def read(file: Path) -> Split:
    return read_split(file, ReadOptions(), SETTINGS, lambda stage, share: None)


def trained(data: Split) -> Replay:
    with scratch_service(SETTINGS) as service:
        Served(service).train(data.history)
        return Replay.of(service, data)


def rmse(holdout: Holdout) -> float:
    return float(np.sqrt(np.mean(holdout.errors()[0] ** 2)))
