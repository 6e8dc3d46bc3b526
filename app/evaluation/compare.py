"""Replays one log through the service and through the baselines."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from app.domain.errors import InvalidInputError
from app.domain.events import Event, event_key
from app.domain.items import ItemFields
from app.domain.values import DAY_US, system_clock
from app.evaluation.baselines import RunningMean, Trending
from app.evaluation.protocol import Figures, Split, hold_out, replay, split
from app.evaluation.served import Catalogue, Served, Timeless, scratch_service
from app.files import read_events, read_items
from app.files.options import ReadOptions
from app.files.table import show_all
from app.settings import Settings

HALF_LIVES_DAYS = (3, 30, 365)

Progress = Callable[[str, float], None]


def read_split(path: Path, options: ReadOptions, settings: Settings, progress: Progress) -> Split:
    """Read a log, drop duplicate events, and split it into history and visits to score."""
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
    untimed = sum(event.time_us is None for event in events.values())
    if 0 < untimed < len(events):
        raise InvalidInputError(
            f"{untimed:,} of {len(events):,} events have no time, so they cannot be replayed in "
            "order; --time-column none evaluates on a held-out share instead"
        )
    data = hold_out(events.values(), system_clock()) if untimed else split(events.values())
    if not data.visits:
        raise InvalidInputError("the file has too few events: none is left after the first 80%")
    return data


def with_targets(data: Split, types: Collection[str], *, discovery: bool) -> Split:
    """Score only events of these types, if any are given, and perhaps only new items."""
    present = {event.type for visit in data.visits for event in visit if event.type}
    if absent := sorted(set(types) - present):
        raise InvalidInputError(
            f"--type: no event to be scored has the type {show_all(absent)}; "
            f"their types are {show_all(sorted(present)) or 'not given'}"
        )
    return replace(data, types=frozenset(types), discovery=discovery)


def read_catalogue(path: Path, skip_bad_lines: bool, progress: Progress) -> Catalogue:
    """Each item's title, categories and metadata. Today's stock and boosts would skew the past."""
    catalogue: Catalogue = {}
    options = ReadOptions(skip_bad_lines=skip_bad_lines)
    with read_items(path, options, progress=partial(progress, "reading")) as checked:
        for row in (row for chunk in checked.chunks() for row in chunk):
            known = catalogue.get(row.item_id, ItemFields())
            fields = known | row.over(known.get("metadata", {}))
            catalogue[row.item_id] = ItemFields(
                title=fields.get("title"),
                categories=fields.get("categories", []),
                metadata=fields.get("metadata", {}),
            )
    return catalogue


def compare(
    data: Split,
    settings: Settings,
    *,
    catalogue: Catalogue | None,
    values: Mapping[str, float],
    retrain_every: int | None,
    with_baselines: bool,
    progress: Progress,
) -> dict[str, Figures]:
    """The figures of the service and each baseline. Trending gets its best half-life."""
    with scratch_service(settings) as service:
        system = Served(service, catalogue=catalogue, values=values, retrain_every=retrain_every)
        results = {"driftrec": replay(system, data, partial(progress, "driftrec"))}
    if not with_baselines:
        return results
    if data.is_timed and not retrain_every:
        with scratch_service(settings) as service:
            system = Timeless(service, catalogue=catalogue, values=values)
            results["time_off"] = replay(system, data, partial(progress, "time off"))
    baselines = partial(progress, "baselines")
    if data.ratings:
        results["mean"] = replay(RunningMean(), data, baselines)
    results["popular"] = replay(Trending(math.inf), data, baselines)
    if data.is_timed:
        trials = [replay(Trending(days * DAY_US), data, baselines) for days in HALF_LIVES_DAYS]
        results["trending"] = max(trials, key=lambda figures: figures.ndcg or 0.0)
    return results
