"""Replays one log through the service and through the baselines."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from app.domain.errors import InvalidInputError
from app.domain.events import Event, event_key
from app.domain.values import DAY_US, system_clock
from app.evaluation.baselines import RunningMean, Trending
from app.evaluation.protocol import Figures, Split, replay, split
from app.evaluation.served import Served, Timeless, scratch_service
from app.files import read_events
from app.files.options import ReadOptions
from app.settings import Settings

HALF_LIVES_DAYS = (3, 30, 365)

Progress = Callable[[str, float], None]


def read_split(path: Path, options: ReadOptions, settings: Settings, progress: Progress) -> Split:
    with read_events(
        path,
        options,
        rating_range=settings.rating_range,
        now_us=system_clock(),
        progress=partial(progress, "reading"),
    ) as checked:
        events: dict[tuple[str, int], Event] = {
            (event.user_id, event_key(event, 0)): event
            for chunk in checked.chunks()
            for event in chunk
        }
    if any(event.time_us is None for event in events.values()):
        raise InvalidInputError("a replay needs every event's time; --time-column names the column")
    data = split(events.values())
    if not data.visits:
        raise InvalidInputError("the file has too few events: none is left after the first 80%")
    return data


def compare(
    data: Split,
    settings: Settings,
    *,
    retrain_every: int | None,
    with_baselines: bool,
    progress: Progress,
) -> dict[str, Figures]:
    """Trending is given its best half-life, in hindsight."""
    with scratch_service(settings) as service:
        system = Served(service, retrain_every=retrain_every)
        results = {"driftrec": replay(system, data, partial(progress, "driftrec"))}
    if not with_baselines:
        return results
    if not retrain_every:
        with scratch_service(settings) as service:
            results["time_off"] = replay(Timeless(service), data, partial(progress, "time off"))
    baselines = partial(progress, "baselines")
    if not data.repeat:
        results["mean"] = replay(RunningMean(), data, baselines)
    results["popular"] = replay(Trending(math.inf), data, baselines)
    trials = [replay(Trending(days * DAY_US), data, baselines) for days in HALF_LIVES_DAYS]
    results["trending"] = max(trials, key=lambda figures: figures.ndcg or 0.0)
    return results
