"""Training the interest filter: how long, on which events, and whether at all.

The caller limits BLAS to one thread, since training brings its own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.interest.batches import Examples
from app.model.interest.descent import Schedule, descend
from app.model.interest.parameters import InterestModel
from app.model.interest.weights import initial_weights, resumed_weights, to_model
from app.model.log import Log

FEWEST_TARGETS = 5000
RATE = 0.005

Progress = Callable[[float], None]
"""Is told the share that is done."""


class InterestFit(NamedTuple):
    """Both models are untrained where the filter adds nothing."""

    head: InterestModel
    """Trained on the events before the cut."""
    final: InterestModel
    """The head, trained further on all events."""
    validation: dict[str, float]


def fit_interest(
    log: Log,
    marks: Ints,
    values: Floats,
    *,
    item_count: int,
    cut_us: int,
    start: InterestModel | None,
    budget_s: float,
    threads: int,
    seed: int,
    progress: Progress,
) -> InterestFit:
    """`values` weigh the events as targets. `start` is an earlier fit's head."""
    rng, early = np.random.default_rng(seed), log.events.time_us < cut_us
    if budget_s <= 0 or np.count_nonzero(values[early]) < FEWEST_TARGETS:
        progress(1.0)
        return InterestFit(InterestModel.none(), InterestModel.none(), {})
    examples = Examples(log.where(early), marks[early], values[early], item_count)
    targets = _targets(log)
    if start is not None and start.is_trained:
        weights, targets = resumed_weights(start, examples.counts, rng), targets // 6
    else:
        weights = initial_weights(examples.counts, 96 if log.size > 300_000 else 48, rng)
    schedule = Schedule(int(0.7 * targets), 1024, 512, RATE, 0.7 * budget_s)
    odds = np.ones(len(examples.window_ends))
    for done in descend(weights, examples, odds, schedule, threads, rng):
        progress(0.7 * done)
    head = to_model(weights, examples.counts)

    examples = Examples(log, marks, values, item_count)
    weights = resumed_weights(head, examples.counts, rng)
    schedule = Schedule(int(0.3 * targets), 1024, 512, RATE / 2, 0.3 * budget_s)
    odds = 1.0 + (examples.window_times_us >= cut_us)
    for done in descend(weights, examples, odds, schedule, threads, rng):
        progress(0.7 + 0.3 * done)
    progress(1.0)
    return InterestFit(head, to_model(weights, examples.counts), {})


def top_up(
    final: InterestModel,
    log: Log,
    marks: Ints,
    values: Floats,
    *,
    since_us: int,
    item_count: int,
    budget_s: float,
    threads: int,
    seed: int,
    progress: Progress,
) -> InterestModel:
    """The model after a little more training, with stress on the events from `since_us` on."""
    new = np.count_nonzero(values[log.events.time_us >= since_us])
    if final.is_trained and new and budget_s > 0:
        rng, examples = np.random.default_rng(seed), Examples(log, marks, values, item_count)
        weights = resumed_weights(final, examples.counts, rng)
        schedule = Schedule(min(20 * new, _targets(log) // 10), 1024, 512, RATE / 10, budget_s)
        odds = 1.0 + 3 * (examples.window_times_us >= since_us)
        for done in descend(weights, examples, odds, schedule, threads, rng):
            progress(done)
        final = to_model(weights, examples.counts)
    progress(1.0)
    return final


def expected_seconds(log: Log, budget_s: float, threads: int) -> float:
    """Roughly how long a first fit takes, if it does not stop early."""
    return min(budget_s, 15e-6 * _targets(log) / threads) if log.size >= FEWEST_TARGETS else 0.0


def _targets(log: Log) -> int:
    return int(log.size * np.clip(log.size / 15_000, 6, 20))
