"""Running totals of impressions and their credits, so that no report has to scan them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from sqlalchemy import BigInteger, Select, Table, cast, func, select

from app.domain.values import DAY_US
from app.store import counters, experiments
from app.store.database import Transaction
from app.store.experiments import Subject
from app.store.impressions import StoredImpression
from app.store.query import Query, given, upsert
from app.store.tables import outcome_types, outcomes


def _totals(table: Table, by: str) -> Select[Any]:
    sums = [
        cast(func.sum(c), BigInteger).label(f"sum_{c.name}") for c in table.c if not c.primary_key
    ]
    in_period = table.c.day.between(given("first"), given("last"))
    return select(table.c[by], *sums).where(in_period).group_by(table.c[by]).having(sums[0] > 0)


def _largest(table: Table, by: str) -> Query:
    totals = _totals(table, by)
    group, size, _ = totals.selected_columns
    return Query(totals.order_by(size.desc(), group).limit(given("limit")))


_ADD, _ADD_TYPES = upsert(outcomes, add=True), upsert(outcome_types, add=True)
_BY_DAY = Query(_totals(outcomes, "day").order_by(outcomes.c.day))
_BY_PLACEMENT, _BY_TYPE = _largest(outcomes, "placement"), _largest(outcome_types, "type")


class Tally:
    """What one transaction changes in the totals. Each holds a pair of counts."""

    def __init__(self) -> None:
        self._places: defaultdict[tuple[int, str], list[int]] = defaultdict(lambda: [0, 0])
        self._types: defaultdict[tuple[int, str, str], list[int]] = defaultdict(lambda: [0, 0])
        self._subjects: defaultdict[Subject, list[int]] = defaultdict(lambda: [0, 0])

    def count(self, rows: Iterable[StoredImpression], sign: int) -> None:
        for row in rows:
            place, taken = (row.time_us // DAY_US, row.placement or ""), sign * bool(row.credits)
            _add(self._places[place], sign, taken)
            if row.experiment is not None and row.variant is not None:
                _add(self._subjects[row.user_id, row.experiment, row.variant], sign, taken)
            if taken:
                for type, events in Counter(credit.type or "" for credit in row.credits).items():
                    _add(self._types[*place, type], sign, sign * events)

    def save(self, tx: Transaction, lane: int) -> None:
        """The users must be locked."""
        places = [(*key, lane, *pair) for key, pair in self._places.items() if any(pair)]
        types = [(*key, lane, *pair) for key, pair in self._types.items() if any(pair)]
        subjects = {key: pair for key, pair in self._subjects.items() if any(pair)}
        if places or types or subjects:
            counters.lock_lane(tx, lane)
            tx.run_each(_ADD, places)
            tx.run_each(_ADD_TYPES, types)
            experiments.add_counts(tx, lane, subjects)


def _add(pair: list[int], first: int, second: int) -> None:
    pair[0] += first
    pair[1] += second


def by_day(tx: Transaction, first_day: int, last_day: int) -> list[tuple[int, int, int]]:
    """Each day's impressions and those taken, oldest first."""
    return tx.all(_BY_DAY, first=first_day, last=last_day)


def by_placement(
    tx: Transaction, first_day: int, last_day: int, limit: int
) -> list[tuple[str, int, int]]:
    """Each placement's impressions and those taken, largest first."""
    return tx.all(_BY_PLACEMENT, first=first_day, last=last_day, limit=limit)


def by_type(
    tx: Transaction, first_day: int, last_day: int, limit: int
) -> list[tuple[str, int, int]]:
    """Each type's impressions taken and credited events, largest first."""
    return tx.all(_BY_TYPE, first=first_day, last=last_day, limit=limit)
