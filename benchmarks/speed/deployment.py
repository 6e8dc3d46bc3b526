"""A real server on the usual log, trained, with the bare server beside it."""

import os
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np
import psycopg
from sqlalchemy import text

from app.store import users
from app.store.database import Database
from benchmarks.speed.bench import Bench, sqlite_url
from benchmarks.speed.load import Load, send
from benchmarks.speed.processes import DRIFTREC, BenchmarkError, MissingError, Server, serving
from benchmarks.speed.table import Cost, Line, Target
from benchmarks.speed.world import END_S

_POSTGRES = "postgresql://postgres@127.0.0.1:5432/test"
_POLL_S = 0.25
_TABLE_BYTES = {
    "SQLite": "SELECT sum(pgsize) FROM dbstat JOIN sqlite_schema USING (name) WHERE tbl_name = :t",
    "PostgreSQL": "SELECT pg_total_relation_size(CAST(:t AS regclass))",
}


class Deployment:
    def __init__(self, bench: Bench, database: Database, server: Server, bare: Server) -> None:
        self.bench, self.server, self.bare, self._database = bench, server, bare, database
        self.name = "SQLite" if database.is_sqlite else "PostgreSQL"
        self.moments_s = count(END_S, 1000)
        """Each is later than every rating so far, so that none arrives late."""

    def target(self, target: Target) -> Target | None:
        """The targets are for SQLite."""
        return target if self._database.is_sqlite else None

    @cached_property
    def ratings(self) -> Path:
        rows = self.bench.world.sequel(0.1).rows()
        return self._write([f'"user_id":"{u}","item_id":"{i}","rating":{r}' for u, i, r, _ in rows])

    @cached_property
    def lists(self) -> Path:
        known = np.unique(self.bench.world.year().user)
        return self._write([f"/v1/users/u{user}/recommendations" for user in known])

    @cached_property
    def nothing(self) -> Path:
        return self._write(["/health/ready"])

    def _write(self, lines: list[str]) -> Path:
        path = self.bench.new_path(".txt")
        path.write_text("\n".join(lines))
        return path

    def load(
        self,
        server: Server,
        requests: Path,
        duration_s: int,
        pause_s: float = 0.0,
        during: Callable[[], None] | None = None,
    ) -> Load:
        from_s = next(self.moments_s)
        return send(
            server, requests, from_s=from_s, duration_s=duration_s, pause_s=pause_s, during=during
        )

    def retrain(self) -> None:
        """Returns once the new model is published and its sweep is over."""
        job = self.server.ask("POST", "/v1/admin/retrain")
        while not job["finished_at"]:
            time.sleep(_POLL_S)
            job = self.server.ask("GET", f"/v1/admin/jobs/{job['id']}")
        if job["status"] != "succeeded":
            raise BenchmarkError(f"the retrain was {job['status']}: {job['reason']}")
        after = ""
        while True:
            with self._database.read() as tx:
                stale = users.sweep_page(tx, version=job["model_version"], after=after, limit=1)
            if not stale:
                return
            after = stale[0].user_id
            time.sleep(_POLL_S)

    def storage_costs(self) -> Iterator[Line]:
        counts = self.server.ask("GET", "/v1/admin/stats")
        for table, what, number in (
            ("events", "an event", counts["events"]),
            ("users", "a user", counts["users"]),
            ("items", "an item without title or metadata", counts["items"]),
            ("model_chunks", "an item in one model version", counts["items"]),
        ):
            with self._database.engine.connect() as connection:
                size = connection.scalar(text(_TABLE_BYTES[self.name]), {"t": table})
            yield Cost(f"{self.name}, {what}", size / number, "B")


@contextmanager
def on_sqlite(bench: Bench) -> Iterator[Deployment]:
    with _deployed(bench, sqlite_url(bench.copy(bench.trained))) as deployment:
        yield deployment


@contextmanager
def on_postgres(bench: Bench) -> Iterator[Deployment]:
    with postgres_schema() as url:
        bench.driftrec("import", bench.log, database_url=url)
        bench.driftrec("retrain", database_url=url)
        with psycopg.connect(url, autocommit=True) as connection:
            # Or autovacuum would come to the fresh tables in the middle of a measurement.
            connection.execute("VACUUM ANALYZE events, users")
        with _deployed(bench, url) as deployment:
            yield deployment


@contextmanager
def postgres_schema() -> Iterator[str]:
    """The URL of an empty schema, which is dropped afterwards."""
    address = os.environ.get("TEST_POSTGRES_URL", _POSTGRES)
    try:
        connection = psycopg.connect(address, autocommit=True, connect_timeout=3)
    except psycopg.OperationalError:
        raise MissingError("no PostgreSQL answers at TEST_POSTGRES_URL") from None
    schema = f"driftrec_bench_{uuid.uuid4().hex}"
    url = f"{address}{'&' if '?' in address else '?'}options=-csearch_path%3D{schema}"
    with connection:
        connection.execute(f"CREATE SCHEMA {schema}")
        try:
            yield url
        finally:
            connection.execute(f"DROP SCHEMA {schema} CASCADE")


@contextmanager
def _deployed(bench: Bench, url: str) -> Iterator[Deployment]:
    bare_database = str(bench.new_path(".db")) if url.startswith("sqlite") else url
    bare_command = sys.executable, "-m", "benchmarks.speed.bare", bare_database
    with (
        serving(*DRIFTREC, "serve", cwd=bench.scratch, database_url=url) as server,
        serving(*bare_command, cwd=bench.scratch) as bare,
        closing(Database(url)) as database,
    ):
        yield Deployment(bench, database, server, bare)
