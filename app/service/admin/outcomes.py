"""What came of the lists that were shown."""

from typing_extensions import TypedDict

from app.domain.values import DAY_US, format_time
from app.service.core import Service
from app.store import outcomes

_MAX_GROUPS = 1000
_LAST_DAY = 2**31 - 1


class Taken(TypedDict):
    """`impressions` counts lists shown, and `taken` those with a credited event."""

    impressions: int
    taken: int
    rate: float | None


class DayOutcome(Taken):
    start: str


class PlacementOutcome(Taken):
    placement: str | None


class TypeOutcome(TypedDict):
    """`taken` counts lists with a credited event of this type, and `events` those events."""

    type: str | None
    taken: int
    events: int
    rate: float | None


class Outcomes(Taken):
    """All by the time of the impression. Days come oldest first; the rest largest first, up to
    1,000 of each."""

    attribution_window_s: float
    days: list[DayOutcome]
    placements: list[PlacementOutcome]
    types: list[TypeOutcome]


def report(service: Service, since_us: int | None = None, until_us: int | None = None) -> Outcomes:
    """For the whole UTC days from that of `since_us` to that of `until_us`."""
    first = -_LAST_DAY if since_us is None else since_us // DAY_US
    last = _LAST_DAY if until_us is None else until_us // DAY_US
    with service.database.snapshot() as tx:
        days = outcomes.by_day(tx, first, last)
        placements = outcomes.by_placement(tx, first, last, _MAX_GROUPS)
        types = outcomes.by_type(tx, first, last, _MAX_GROUPS)
    total = _total(days)
    return Outcomes(
        **total,
        attribution_window_s=service.settings.attribution_window,
        days=[DayOutcome(start=format_time(day * DAY_US), **_taken(n, k)) for day, n, k in days],
        placements=[
            PlacementOutcome(placement=name or None, **_taken(n, k)) for name, n, k in placements
        ],
        types=[
            TypeOutcome(
                type=name or None, taken=k, events=events, rate=_rate(total["impressions"], k)
            )
            for name, k, events in types
        ],
    )


def total(service: Service) -> Taken:
    with service.database.read() as tx:
        return _total(outcomes.by_day(tx, -_LAST_DAY, _LAST_DAY))


def _total(days: list[tuple[int, int, int]]) -> Taken:
    return _taken(sum(shown for _, shown, _ in days), sum(taken for _, _, taken in days))


def _taken(impressions: int, taken: int) -> Taken:
    return Taken(impressions=impressions, taken=taken, rate=_rate(impressions, taken))


def _rate(impressions: int, taken: int) -> float | None:
    return taken / impressions if impressions else None
