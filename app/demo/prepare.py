"""Fills a scratch database as if the service had been running for a fortnight."""

from collections.abc import Callable
from itertools import groupby
from pathlib import Path

import numpy as np

from app.demo.films import invent_films
from app.demo.viewers import BEST, WORST, invent_ratings
from app.domain.errors import DriftrecError
from app.domain.events import Event
from app.domain.items import ItemChange
from app.domain.values import DAY_US, SECOND_US, Clock
from app.service import catalogue
from app.service.core import Service
from app.service.events.record import Submission, record
from app.settings import Settings
from app.training import trainer

Progress = Callable[[str, float], None]

_SEED = 1
_WEEK_US = 7 * DAY_US
_BATCH_US = DAY_US // 4


def demo_settings(settings: Settings, folder: Path) -> Settings:
    """The user's keys still hold. Their database, and what suits their own log, do not."""
    return settings.scratch(
        folder,
        factors=8,
        step=DAY_US / SECOND_US,
        rating_min=WORST,
        rating_max=BEST,
        retrain_interval=0,
        log_level="warning",
    )


def prepare(settings: Settings, clock: Clock, progress: Progress) -> None:
    """Train, take a week of ratings live, and do both again: that leaves two versions to compare,
    and a live error. The service's clock is set back, so that each figure has its own date."""
    progress("inventing films and users", 0)
    random, end_us = np.random.default_rng(_SEED), clock()
    films = invent_films(random)
    events = invent_ratings(films, end_us, random)
    now_us = end_us - 2 * _WEEK_US

    with Service(settings, lambda: now_us, durable=False) as service:
        catalogue.save(
            service,
            [ItemChange(f.item_id, {"title": f.title, "categories": f.genres}) for f in films],
        )
        progress("storing ratings", 0)
        record(service, [Submission([e for e in events if _time_us(e) < now_us], now_us)])
        for start_us in (now_us, now_us + _WEEK_US):
            _train(service, progress)
            week = (e for e in events if start_us <= _time_us(e) < start_us + _WEEK_US)
            for _, group in groupby(week, lambda event: _time_us(event) // _BATCH_US):
                batch = list(group)
                now_us = _time_us(batch[-1])
                record(service, [Submission(batch, now_us)])
                progress("taking live ratings", (now_us - start_us) / _WEEK_US)


def _train(service: Service, progress: Progress) -> None:
    job = trainer.retrain(service, watch=lambda job: progress("training", job.progress))
    if job.status != "succeeded":
        raise DriftrecError(f"the demo could not train its model: {job.reason}")
    service.follower.catch_up()
    for _ in trainer.chores(service):
        progress("updating users", 1)


def _time_us(event: Event) -> int:
    assert event.time_us is not None
    return event.time_us
