"""A run's heavy work on Dask. The log's parts wait in the database, for any worker to load."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial

from app.domain.errors import UnavailableError
from app.model.log import Log
from app.model.ratings.estep import Layout, SufficientStatistics
from app.model.ratings.parts import Request, SmoothParts, lay_out_part, smooth_part
from app.store import snapshots
from app.store.database import Database, Transaction, Url
from app.training.cluster import Cluster, absolute_url
from app.training.parts import Progress, ReadPart, T


class ClusterParts:
    def __init__(self, address: str, database: Database, snapshot: int) -> None:
        """`snapshot` is the key of this run's stored parts, and must be higher in a later run."""
        self._cluster, self._database, self._url = (
            Cluster(address),
            database,
            absolute_url(database),
        )
        self._snapshot, self._count = snapshot, 0

    def read(self, tx: Transaction, readers: Iterable[ReadPart[T]]) -> Iterator[T]:
        if tx.is_sqlite:  # whose snapshots cannot be shared
            store = partial(_store, self._database, self._snapshot)
            results: Iterator[T] = (store(n, *reader(tx)) for n, reader in enumerate(readers))
        else:
            read = partial(_read, self._url, snapshots.export(tx), self._snapshot)
            tasks = (partial(read, n, reader) for n, reader in enumerate(readers))
            results = self._cluster.map(tasks, meanwhile=partial(snapshots.keep_alive, tx))
        for result in results:
            self._count += 1
            yield result

    def smoother(self, *, before_us: int, step_us: int) -> SmoothParts:
        cluster, load = self._cluster, partial(_load, self._url, self._snapshot)
        layouts = [cluster.submit(load, n, before_us, step_us) for n in range(self._count)]

        def smooth(request: Request) -> Iterator[SufficientStatistics]:
            shared = cluster.share(request)
            pending = [cluster.submit(smooth_part, layout, shared) for layout in layouts]
            while pending:
                yield cluster.result(pending.pop(0))

        return smooth

    def run(self, work: Callable[..., T], progress: Progress) -> T:
        return self._cluster.run(work, progress)

    def close(self) -> None:
        self._cluster.close()
        with suppress(UnavailableError), self._database.write() as tx:
            snapshots.clear(tx, up_to=self._snapshot)


def _read(url: Url, exported: str, snapshot: int, number: int, reader: ReadPart[T]) -> T:
    with closing(Database(url)) as database:
        with snapshots.imported(database, exported) as tx:
            part, rest = reader(tx)
        return _store(database, snapshot, number, part, rest)


def _store(database: Database, snapshot: int, number: int, part: Log, rest: T) -> T:
    with database.write() as tx:
        snapshots.save_part(tx, snapshot, number, part)
    return rest


def _load(url: Url, snapshot: int, number: int, before_us: int, step_us: int) -> Layout:
    with closing(Database(url)) as database, database.read() as tx:
        part = snapshots.load_part(tx, snapshot, number)
    return lay_out_part(part, before_us=before_us, step_us=step_us)
