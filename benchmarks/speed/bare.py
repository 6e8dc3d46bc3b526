"""The least that a FastAPI service can do, under the uvicorn options of `driftrec serve`.

The routes run on the event loop, which is quicker here than FastAPI's thread pool.
"""

import argparse
import sqlite3

import uvicorn
from fastapi import FastAPI, Response
from pydantic import BaseModel


class Rating(BaseModel):
    user_id: str
    item_id: str
    rating: float
    timestamp: float


def create_app(database: sqlite3.Connection) -> FastAPI:
    app = FastAPI()
    database.execute("PRAGMA journal_mode=WAL")
    database.execute("PRAGMA synchronous=FULL")
    database.execute("CREATE TABLE ratings (user_id, item_id, rating, timestamp)")

    @app.get("/health/ready")
    async def do_nothing() -> Response:
        return Response()

    @app.post("/v1/ratings")
    async def commit_one_row(given: Rating) -> Response:
        row = given.user_id, given.item_id, given.rating, given.timestamp
        with database:
            database.execute("INSERT INTO ratings VALUES (?, ?, ?, ?)", row)
        return Response(status_code=201)

    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("database")
    parser.add_argument("--port", type=int, required=True)
    options = parser.parse_args()
    uvicorn.run(
        create_app(sqlite3.connect(options.database)),
        port=options.port,
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws="none",
    )
