"""Storing impressions beside storing events, and reports over ten million of them."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from itertools import islice

from app.api.routes.events import Batch, checked
from app.api.routes.impressions import Impressions, record_impressions
from app.domain.experiments import Experiment, Variant
from app.domain.values import DAY_US, SECOND_US
from app.service.admin import experiments, outcomes
from app.service.core import Service
from app.service.events.record import record
from app.store import experiments as stored_experiments
from benchmarks.speed.bench import Bench, open_service, sqlite_url
from benchmarks.speed.processes import BenchmarkError
from benchmarks.speed.table import Check, Line, Row, Target, quantity
from benchmarks.speed.timing import median_seconds, seconds
from benchmarks.speed.world import START_S, YEAR_S

_ROUNDS = 15
_LISTS_A_USER = 10
_REPORT_S = 2
# Every seventh list is taken. The totals are spread over all 16 lanes, as on PostgreSQL.
_FILL = """
    WITH RECURSIVE numbers (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT {count})
    INSERT INTO impressions
    SELECT printf('u%08d', n / {each}), {start_us} + n * {gap_us}, n, 'i1', NULL, 'p' || (n % 19),
        {number}, n / {each} % 2, iif(n % 7, NULL, '[[0,0,"t' || (n % 3) || '"]]')
    FROM numbers;
    INSERT INTO outcomes
    SELECT time_us / {day_us}, placement, key % 16, count(*), count(credits)
    FROM impressions GROUP BY 1, 2, 3;
    INSERT INTO outcome_types
    SELECT time_us / {day_us}, placement, 't' || (key % 3), key % 16, count(*), count(*)
    FROM impressions WHERE credits IS NOT NULL GROUP BY 1, 2, 3, 4;
    INSERT INTO experiment_users
    SELECT user_id, experiment, variant, count(*), count(credits) FROM impressions GROUP BY 1;
    INSERT INTO experiment_sums
    SELECT experiment, variant, 0, count(*), sum(k > 0), sum(n), sum(k), sum(n), sum(k),
        sum(n * n), sum(k * k), sum(n * k)
    FROM (SELECT *, impressions AS n, taken AS k FROM experiment_users) GROUP BY 1, 2;
"""


def storing(bench: Bench) -> Iterator[Line]:
    with open_service(sqlite_url(bench.copy(bench.trained))) as service:
        yield from storing_rows(bench, service)


def storing_rows(bench: Bench, service: Service) -> Iterator[Line]:
    """A list is shown a second before each event, and holds its item for one event in ten."""
    experiment, coming = _start_experiment(service), bench.world.sequel(0.04 / bench.scale).rows()
    for size, is_signed in ((1000, False), (1000, True), (1, True)):
        lists, events = [], []
        for _ in range(_ROUNDS + 1):
            rows = list(islice(coming, size))
            names = ("user_id", "item_id", "rating", "timestamp")
            events.append({"ratings": [dict(zip(names, row, strict=True)) for row in rows]})
            shown = [
                {
                    "user_id": user_id,
                    "item_ids": [f"x{n}" for n in range(9)] + ["x9" if time_s % 10 else item_id],
                    "timestamp": time_s - 1,
                    "list_id": experiment.list_id(user_id, 0) if is_signed else None,
                }
                for user_id, item_id, _, time_s in rows
            ]
            lists.append({"impressions": shown})
        took_s = median_seconds(
            partial(_show, service, iter(lists)),
            partial(_tell, service, iter(events)),
            rounds=_ROUNDS,
        )
        work = f"storing lists of 10 items{', in an experiment' * is_signed}, {size:,} in a commit"
        yield Row(work, "as many events", *took_s, "s", Target("at most", 0.5))


def _show(service: Service, bodies: Iterator[object]) -> None:
    record_impressions(service, Impressions.model_validate(next(bodies)))


def _tell(service: Service, bodies: Iterator[object]) -> None:
    record(service, [checked(service, Batch.model_validate(next(bodies)).ratings)])


def reports(bench: Bench) -> Iterator[Line]:
    path, count = bench.new_path(".db"), round(1e7 * bench.scale)
    with open_service(sqlite_url(path)) as service:
        script = _FILL.format(
            count=count,
            each=_LISTS_A_USER,
            start_us=START_S * SECOND_US,
            gap_us=YEAR_S * SECOND_US // count,
            day_us=DAY_US,
            number=_start_experiment(service).number,
        )
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(f"PRAGMA synchronous=OFF; {script}")
        for name, report in (
            ("outcomes", partial(outcomes.report, service)),
            ("an experiment's results", partial(experiments.get, service, "speed")),
        ):
            took_s, work = seconds(report), f"{name} over {count:,} impressions"
            yield Check(work, quantity(took_s, "s"), f"under {_REPORT_S} s", took_s < _REPORT_S)
        if outcomes.total(service)["impressions"] != count:
            raise BenchmarkError("the report does not count every impression")


def _start_experiment(service: Service) -> Experiment:
    experiments.put(service, "speed", [Variant("a", 0.5, {}), Variant("b", 0.5, {})])
    with service.database.read() as tx:
        return stored_experiments.get_all(tx)[0]
