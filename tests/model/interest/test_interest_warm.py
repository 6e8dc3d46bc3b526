"""Warm runs do not creep, on a log that is noisy enough to be overfitted."""

import numpy as np
from threadpoolctl import threadpool_limits

from app.model.interest.batches import Examples
from app.model.interest.fit import fit_interest
from app.model.interest.gradient import Forward
from app.model.interest.weights import resumed_weights
from app.model.log import Events, Log

ITEMS, LENGTH, FACTORS = 200, 16, 4


def generated(users, rng):
    """Each choice follows the user's taste, a rotation of their last item, and chance."""
    world = np.random.default_rng(0)
    vectors = world.normal(size=(ITEMS, FACTORS))
    rotation = np.linalg.qr(world.normal(size=(FACTORS, FACTORS))).Q
    tastes, last = rng.normal(size=(users, FACTORS)), np.zeros((users, FACTORS))
    items = np.zeros((users, LENGTH), np.int64)
    for n in range(LENGTH):
        appeal = 0.7 * (tastes + last @ rotation) @ vectors.T + rng.gumbel(size=(users, ITEMS))
        np.put_along_axis(appeal, items[:, :n], -np.inf, axis=1)
        items[:, n] = appeal.argmax(axis=1)
        last = vectors[items[:, n]]
    times_us, ones = np.tile(np.arange(LENGTH) * 1_000_000, users), np.ones(items.size)
    events = Events.of(items.ravel(), times_us, ones * np.nan, ones)
    return Log(events, np.arange(users + 1) * LENGTH)


def plain(log):
    """The log, with marks and values that tell no events apart."""
    return log, np.zeros(log.size, np.int64), np.ones(log.size)


def test_after_thirty_warm_runs_strangers_are_predicted_as_well_as_after_a_fresh_one():
    rng = np.random.default_rng(1)
    log, strangers = generated(800, rng), Examples(*plain(generated(500, rng)), ITEMS)
    batch = strangers.batch(np.arange(500), 10 * ITEMS, rng)

    def fit(start):
        options = {"budget_s": np.inf, "threads": 1, "seed": 0, "progress": lambda share: None}
        return fit_interest(*plain(log), item_count=ITEMS, cut_us=14e6, start=start, **options)

    def loss(model):
        return Forward(resumed_weights(model, strangers.counts, rng), batch).losses.mean()

    with threadpool_limits(1):
        fresh = warm = fit(None)
        for _ in range(30):
            warm = fit(warm.head)
    assert loss(warm.head) < 1.005 * loss(fresh.head)
    assert loss(warm.final) < 1.005 * loss(fresh.final)
