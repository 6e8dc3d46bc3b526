"""A FastAPI route that calls implicit's `recommend`, with the model and every user in memory."""

import argparse

import numpy as np
import orjson
import scipy.sparse
from fastapi import FastAPI, Response
from implicit.cpu.als import AlternatingLeastSquares
from threadpoolctl import threadpool_limits

from benchmarks.speed.bare import run
from benchmarks.speed.world import World


def create_app(world: World) -> FastAPI:
    app, log = FastAPI(), world.year()
    had = scipy.sparse.csr_matrix((np.ones(len(log.user), np.float32), (log.user, log.item)))
    model = AlternatingLeastSquares(iterations=1)  # more would not change what a list costs
    model.fit(had, show_progress=False)

    @app.get("/health/ready")
    async def do_nothing() -> Response:
        return Response()

    @app.get("/v1/users/u{user}/recommendations")
    async def recommend(user: int) -> Response:
        items, scores = model.recommend(user, had[user], N=10)
        pairs = zip(items.tolist(), scores.tolist(), strict=True)
        entries = [{"item_id": f"i{item}", "score": score} for item, score in pairs]
        return Response(orjson.dumps({"items": entries}), media_type="application/json")

    return app


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("scale", type=float)
    parser.add_argument("--port", type=int, required=True)
    options = parser.parse_args()
    with threadpool_limits(1):
        run(create_app(World.at_scale(options.scale)), options.port)
