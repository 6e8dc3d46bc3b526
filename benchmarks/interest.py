"""The interest filter alone, under the next-item protocol of the SASRec and HSTU papers.

    python -m benchmarks.interest EVENTS.csv

The file has the columns user, item and timestamp. Training sees all but each user's last two
events, an hour apart and without ratings. The last is then ranked against all the items that its
user has not had.
"""

import csv
import json
import sys
import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from app.model.arrays import Ints
from app.model.interest.filter import InterestState, query, update
from app.model.interest.fit import fit_interest
from app.model.interest.parameters import InterestModel
from app.model.log import Events, Log
from app.training.learn import HEAD_SHARE

HOUR_US = 3_600_000_000
THREADS = 2


def read(path: Path) -> Log:
    """Every history ends an hour before time 0. Simultaneous events keep the file's order."""
    with path.open(newline="") as file:
        rows = [(row["user"], row["item"], row["timestamp"]) for row in csv.DictReader(file)]
    users, items, times = map(np.array, zip(*rows, strict=True))
    numbers, ones = np.unique(items, return_inverse=True)[1], np.ones(len(rows))
    log = Log.from_columns(users, Events.of(numbers, times.astype(np.int64), ones * np.nan, ones))
    from_end = np.arange(log.size) - log.starts[log.users() + 1]
    return Log(log.events._replace(time_us=from_end * HOUR_US), log.starts)


def last_item_ranks(model: InterestModel, log: Log) -> Ints:
    """How many unseen items outscore each user's last."""
    ranks = []
    for history in map(log.history, range(log.user_count)):
        past, last = history.take(slice(-1)), history.item[-1]
        state = update(model, InterestState.prior(model), past, np.zeros(past.size, np.int64))
        scores = model.embeddings @ query(model, state, history.time_us[-1]) + model.biases
        scores[past.item] = -np.inf
        ranks.append(np.count_nonzero(scores >= scores[last]) - 1)
    return np.array(ranks)


def measure(log: Log) -> dict[str, float]:
    known = log.where(log.events.time_us < -2 * HOUR_US)
    started_s, started_cpu_s = time.monotonic(), time.process_time()
    fit = fit_interest(
        known,
        np.zeros(known.size, np.int64),
        np.ones(known.size),
        item_count=int(log.events.item.max()) + 1,
        cut_us=int(np.quantile(known.events.time_us, HEAD_SHARE, method="higher")),
        start=None,
        budget_s=np.inf,
        threads=THREADS,
        seed=0,
        progress=lambda share: None,
    )
    figures = fit.validation | {
        "seconds": time.monotonic() - started_s,
        "cpu_seconds": time.process_time() - started_cpu_s,
    }
    if fit.final.is_trained:
        ranks = last_item_ranks(fit.final, log)
        figures["ndcg"] = float(np.mean((ranks < 10) / np.log2(ranks + 2)))
        figures["hit_rate"] = float(np.mean(ranks < 10))
    return {name: round(figure, 4) for name, figure in figures.items()}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        raise SystemExit(__doc__)
    with threadpool_limits(1):
        print(json.dumps(measure(read(Path(sys.argv[1])))))
