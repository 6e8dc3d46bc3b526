"""The least that a FastAPI service can do, under the uvicorn options of `driftrec serve`.

The routes run on the event loop, which is quicker here than FastAPI's thread pool.
"""

import argparse
import sqlite3
from collections.abc import Callable

import psycopg
import uvicorn
from fastapi import FastAPI, Response
from pydantic import BaseModel


class Rating(BaseModel):
    user_id: str
    item_id: str
    rating: float
    timestamp: float


Insert = Callable[[tuple[str, str, float, float]], object]
"""Commits one row, durably, to a table without an index."""
_TABLE = "CREATE TABLE bare (user_id text, item_id text, rating float, timestamp float)"


def into_sqlite(path: str) -> Insert:
    database = sqlite3.connect(path, isolation_level=None)
    database.executescript(f"PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; {_TABLE}")
    return lambda row: database.execute("INSERT INTO bare VALUES (?, ?, ?, ?)", row)


def into_postgres(url: str) -> Insert:
    cursor = psycopg.connect(url, autocommit=True).execute(f"SET synchronous_commit = on; {_TABLE}")
    return lambda row: cursor.execute("INSERT INTO bare VALUES (%s, %s, %s, %s)", row)


def create_app(insert: Insert) -> FastAPI:
    app = FastAPI()

    @app.get("/health/ready")
    async def do_nothing() -> Response:
        return Response()

    @app.post("/v1/ratings")
    async def commit_one_row(given: Rating) -> Response:
        insert((given.user_id, given.item_id, given.rating, given.timestamp))
        return Response(status_code=201)

    return app


def run(app: FastAPI, port: int) -> None:
    uvicorn.run(
        app,
        port=port,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("database", help="a new SQLite file, or a PostgreSQL URL")
    parser.add_argument("--port", type=int, required=True)
    options = parser.parse_args()
    into = into_postgres if "://" in options.database else into_sqlite
    run(create_app(into(options.database)), options.port)
