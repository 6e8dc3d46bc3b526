"""A run's heavy work on Dask. The log's parts wait in the database, for any worker to load.

One worker leads the run: it fits the model, and spreads the E-step over all. So the trainer holds
no events, and if the leader is lost another starts again from the same parts.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial
from typing import NamedTuple

from app.domain.errors import UnavailableError
from app.model import records
from app.model.ratings.estep import Layout, SufficientStatistics
from app.model.ratings.parts import Request, SmoothParts, lay_out_part, smooth_part
from app.store import snapshots
from app.store.database import Database, Transaction, Url
from app.training.cluster import Cluster, absolute_url
from app.training.parts import HeldParts, Part, ReadPart, Report, T


class _Storage(NamedTuple):
    """Where one run's parts are."""

    url: Url
    snapshot: int

    def save(self, number: int, part: Part) -> None:
        with closing(Database(self.url)) as database, database.write() as tx:
            snapshots.save_part(tx, self.snapshot, number, records.to_bytes(part))

    def load(self, number: int) -> Part:
        with closing(Database(self.url)) as database, database.read() as tx:
            return records.from_bytes(Part, snapshots.load_part(tx, self.snapshot, number))


class ClusterParts:
    def __init__(self, address: str, database: Database, snapshot: int) -> None:
        """`snapshot` is the key of this run's stored parts, and must be higher in a later run."""
        self._cluster, self._database = Cluster.at(address), database
        self._storage, self._count = _Storage(absolute_url(database), snapshot), 0

    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        if tx.is_sqlite:  # whose snapshots cannot be shared
            store = partial(_store, self._storage)
            results: Iterator[T] = (store(n, *reader(tx)) for n, reader in enumerate(readers))
        else:
            read = partial(_read, self._storage, snapshots.export(tx))
            tasks = (partial(read, n, reader) for n, reader in enumerate(readers))
            results = self._cluster.map(tasks, meanwhile=partial(snapshots.keep_alive, tx))
        for result in results:
            self._count += 1
            yield result

    def run(self, work: Callable[[HeldParts, Report], T], report: Report) -> T:
        return self._cluster.lead(partial(_lead, work, self._storage, self._count), report)

    def close(self) -> None:
        self._cluster.close()
        with suppress(UnavailableError), self._database.write() as tx:
            snapshots.clear(tx, up_to=self._storage.snapshot)


class _StoredParts:
    def __init__(self, cluster: Cluster, storage: _Storage, count: int) -> None:
        self._cluster, self._storage, self._numbers = cluster, storage, range(count)

    def __iter__(self) -> Iterator[Part]:
        return map(self._storage.load, self._numbers)

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        cluster, lay_out = self._cluster, partial(_lay_out, self._storage, before_us, step_us)
        layouts = [cluster.submit(lay_out, number) for number in self._numbers]

        def smooth(request: Request) -> Iterator[SufficientStatistics]:
            shared = cluster.share(request)
            return cluster.results(cluster.submit(smooth_part, each, shared) for each in layouts)

        return smooth


def _lead(
    work: Callable[[HeldParts, Report], T],
    storage: _Storage,
    count: int,
    cluster: Cluster,
    report: Report,
) -> T:
    return work(_StoredParts(cluster, storage, count), report)


def _read(storage: _Storage, exported: str, number: int, reader: ReadPart[T]) -> T:
    with closing(Database(storage.url)) as database, snapshots.imported(database, exported) as tx:
        part, rest = reader(tx)
    return _store(storage, number, part, rest)


def _store(storage: _Storage, number: int, part: Part, rest: T) -> T:
    storage.save(number, part)
    return rest


def _lay_out(storage: _Storage, before_us: int, step_us: int, number: int) -> Layout:
    return lay_out_part(storage.load(number).log, before_us=before_us, step_us=step_us)
