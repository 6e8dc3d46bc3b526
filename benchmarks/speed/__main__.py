"""Prints the speed table, a row at a time, and then the costs that size a deployment."""

import argparse
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from threadpoolctl import threadpool_limits

from benchmarks.speed import (
    batch,
    catalogue,
    cluster,
    content,
    export,
    filters,
    impressions,
    kernels,
    serving,
    startup,
)
from benchmarks.speed.bench import Bench
from benchmarks.speed.deployment import Deployment, on_postgres, on_sqlite
from benchmarks.speed.processes import BenchmarkError
from benchmarks.speed.table import COSTS_HEAD, HEAD, Cost, Line, Unmeasured

LOCAL: dict[str, Callable[[Bench], Iterable[Line]]] = {
    "smoother": kernels.smoother,
    "threads": kernels.threads,
    "filter": kernels.filtering,
    "training": batch.training,
    "import": batch.importing,
    "catalogue": catalogue.large_catalogues,
    "content": content.content_costs,
    "expressions": filters.filtered_lists,
    "impressions": impressions.storing,
    "reports": impressions.reports,
    "export": export.exporting,
    "dask": cluster.through_dask,
    "startup": startup.startup,
    "tenfold": batch.tenfold,
}
HTTP: dict[str, Callable[[Deployment], Iterable[Line]]] = {
    "lists": serving.lists,
    "ratings": serving.ratings,
    "history": serving.long_history,
    "late": serving.late_rating,
    "p99": serving.tail_latency,
}
DATABASES = {"sqlite": on_sqlite, "postgres": on_postgres}


def measure(bench: Bench, names: list[str]) -> Iterator[Line]:
    """A database named alone runs every HTTP row; a row named alone runs on both databases."""
    for name in filter(names.__contains__, LOCAL):
        yield from _surviving(name, partial(LOCAL[name], bench))
    rows = [name for name in HTTP if name in names]
    databases = [name for name in DATABASES if name in names]
    if rows or databases:
        for database in databases or DATABASES:
            yield from _surviving(database, partial(_over_http, bench, database, rows or HTTP))


def _over_http(bench: Bench, database: str, rows: Iterable[str]) -> Iterator[Line]:
    with DATABASES[database](bench) as deployment:
        yield from deployment.storage_costs()
        for name in rows:
            yield from _surviving(f"{name}, {database}", partial(HTTP[name], deployment))


def _surviving(name: str, lines: Callable[[], Iterable[Line]]) -> Iterator[Line]:
    try:
        yield from lines()
    except BenchmarkError as error:
        yield Unmeasured(name, error)


def main() -> None:
    names = [*LOCAL, *HTTP, *DATABASES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    choose = partial(parser.add_argument, nargs="+", choices=names, metavar="NAME")
    choose("--only", default=names, help=f"some of: {', '.join(names)}")
    choose("--skip", default=[], help="all but these; `tenfold` takes the longest")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the sizes")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="reuse logs and databases here")
    options = parser.parse_args()
    if not options.scale > 0:
        parser.error("--scale must be above 0")

    costs, has_failed = [], False
    with TemporaryDirectory(prefix="driftrec-", dir=_made(options.keep)) as scratch:
        bench = Bench(options.scale, Path(scratch).resolve(), options.keep or Path(scratch))
        print(f"The usual size: {bench.world}.\n\n{HEAD}", flush=True)
        with threadpool_limits(1):
            for line in measure(bench, [n for n in options.only if n not in options.skip]):
                has_failed |= isinstance(line, Unmeasured) and line.is_fault
                if isinstance(line, Cost):
                    costs.append(line)
                else:
                    print(line, flush=True)
    if costs:
        print(f"\n{COSTS_HEAD}", *costs, sep="\n")
    sys.exit(has_failed)


def _made(folder: Path | None) -> Path | None:
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
    return folder


if __name__ == "__main__":
    main()
