"""Running totals of impressions and their credits, so that no report has to scan them."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Literal

from sqlalchemy import Table, func, select

from app.domain.values import DAY_US
from app.store import counters, experiments
from app.store.database import Transaction
from app.store.experiments import Subject
from app.store.impressions import StoredImpression
from app.store.query import Query, given, upsert
from app.store.tables import outcome_types, outcomes

Grouping = Literal["day", "placement", "type"]


def _totals(table: Table, by: str) -> Query:
    sums = [func.sum(column) for column in table.c if not column.primary_key]
    in_period = table.c.day.between(given("first"), given("last"))
    return Query(select(table.c[by], *sums).where(in_period).group_by(table.c[by]))


_ADD, _ADD_TYPES = upsert(outcomes, add=True), upsert(outcome_types, add=True)
_TOTALS = {
    "day": _totals(outcomes, "day"),
    "placement": _totals(outcomes, "placement"),
    "type": _totals(outcome_types, "type"),
}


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


def totals(
    tx: Transaction, by: Grouping, first_day: int, last_day: int
) -> list[tuple[int | str, int, int]]:
    """Impressions and those taken; by type, those taken and their events. "" stands for none."""
    rows = tx.all(_TOTALS[by], first=first_day, last=last_day)
    return [(group, int(first), int(second)) for group, first, second in rows if first]
