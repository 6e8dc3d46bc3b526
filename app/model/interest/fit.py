"""Training the interest filter: on which events, from which start, and whether at all.

The caller limits BLAS to one thread, since training brings its own.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.interest.batches import Examples
from app.model.interest.descent import descend
from app.model.interest.holdout import Holdout
from app.model.interest.parameters import InterestModel
from app.model.interest.plan import dimensions_for, first_schedule
from app.model.interest.weights import initial_weights, resumed_weights, to_model
from app.model.log import Log

FEWEST_TARGETS = 10_000
"""A smaller log is not worth trying."""

HEAD_SHARE, FINAL_SHARE = 0.55, 0.45
"""Of a first fit's steps."""
WARM_HEAD_SHARE, WARM_FINAL_SHARE = 0.05, 0.12
"""The same for a warm run, to which the log's growth is added."""
RESUMED_RATE, TOP_UP_RATE = 0.6, 0.1
"""As shares of a first fit's learning rate."""
TOP_UP_TARGETS, TOP_UP_SHARE = 10, 0.1
"""A top-up trains on this many targets for each new one, and at most this share of a first fit."""

PILOT_EPOCHS = 2.5
PILOT_GAIN, USEFUL_GAIN = 0.02, 0.08
"""The least gain, in nats a target, after the pilot and after the whole head. See the docs."""
RETRY_SHARE = 1 / 3
"""A filter that added nothing is tried again once this share of the log is new."""

Progress = Callable[[float], None]
"""Is told the share that is done."""


class InterestFit(NamedTuple):
    """Both models are untrained where the filter adds nothing."""

    head: InterestModel
    """Trained on the events before the cut. A dropped one still says how many, and until when."""
    final: InterestModel
    """The head, trained further on all events."""
    validation: dict[str, float]
    """`interest_gain`, if it was measured: see `Holdout.gain`."""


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
    """`values` weigh the events as targets. `start` is an earlier fit's head.

    The events from the cut on decide only whether a first fit is kept.
    """
    rng = np.random.default_rng(seed)
    early, validation = log.events.time_us < cut_us, dict[str, float]()

    def finish(head: InterestModel, final: InterestModel) -> InterestFit:
        progress(1.0)
        return InterestFit(head, final, validation)

    def gains(least: float) -> bool:
        if holdout:
            validation["interest_gain"] = holdout.gain(weights)
        return validation.get("interest_gain", least) >= least

    nothing = InterestModel.none()
    if budget_s <= 0 or np.count_nonzero(values[early]) < FEWEST_TARGETS:
        return finish(nothing, nothing)
    if start is not None and _stays_dropped(start, log.events.time_us[early]):
        return finish(start, nothing)
    examples = Examples(log.where(early), marks[early], values[early], item_count)
    dropped = nothing._replace(events=len(examples.items), newest_us=int(examples.times_us.max()))
    if start is not None and _can_resume(start, log, cut_us):
        # With one seed for all, run after run would draw the same few windows and overfit them.
        rng = np.random.default_rng([seed, zlib.crc32(start.biases.tobytes())])
        weights, holdout = resumed_weights(start, examples.counts, rng), None
        growth = max(0.0, 1 - start.events / np.count_nonzero(early))
        head_share = WARM_HEAD_SHARE + growth * (HEAD_SHARE - WARM_HEAD_SHARE)
        final_share = WARM_FINAL_SHARE + growth * (FINAL_SHARE - WARM_FINAL_SHARE)
        head_rate, head_odds = RESUMED_RATE, examples.odds(start.newest_us + 1)
    else:
        weights = initial_weights(examples.counts, dimensions_for(log.size), rng)
        holdout = Holdout(log, marks, values, early, np.random.default_rng(seed))
        head_share, final_share = HEAD_SHARE, FINAL_SHARE
        head_rate, head_odds = 1.0, examples.odds(cut_us)
    whole = first_schedule(
        log.size, weights.embeddings.shape[1], budget_s=budget_s, threads=threads
    )
    split = head_share / (head_share + final_share)

    schedule = whole.part(head_share, head_rate)
    pilot = min(PILOT_EPOCHS * len(examples.items) / schedule.targets, 0.5)
    for done in descend(weights, examples, head_odds, schedule, rng):
        progress(split * done)
        if done >= pilot and not validation and not gains(PILOT_GAIN):
            return finish(dropped, nothing)
    if not gains(USEFUL_GAIN):
        return finish(dropped, nothing)
    head = to_model(weights, examples.counts, int(examples.times_us.max()))

    examples = Examples(log, marks, values, item_count)
    weights = resumed_weights(head, examples.counts, rng)
    schedule = whole.part(final_share, RESUMED_RATE)
    for done in descend(weights, examples, examples.odds(cut_us), schedule, rng):
        progress(split + (1 - split) * done)
    return finish(head, to_model(weights, examples.counts, int(examples.times_us.max())))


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
    rng = np.random.default_rng(seed)
    new = np.count_nonzero(values[log.events.time_us >= since_us])
    if final.is_trained and new and budget_s > 0:
        examples = Examples(log, marks, values, item_count)
        weights = resumed_weights(final, examples.counts, rng)
        whole = first_schedule(log.size, final.dimensions, budget_s=budget_s, threads=threads)
        share = min(TOP_UP_TARGETS * new / whole.targets, TOP_UP_SHARE)
        schedule = whole.part(share, TOP_UP_RATE)
        for done in descend(weights, examples, examples.odds(since_us), schedule, rng):
            progress(done)
        final = to_model(weights, examples.counts, int(examples.times_us.max()))
    progress(1.0)
    return final


def expected_seconds(log: Log, budget_s: float, threads: int) -> float:
    """Roughly how long a first fit takes, if it does not stop early."""
    if log.size < FEWEST_TARGETS:
        return 0.0
    dimensions = dimensions_for(log.size)
    return first_schedule(log.size, dimensions, budget_s=budget_s, threads=threads).seconds


def _stays_dropped(start: InterestModel, times_us: Ints) -> bool:
    """Whether it added nothing on nearly these events. New ones may be later, or imported."""
    tried = min(start.events, int(np.count_nonzero(times_us <= start.newest_us)))
    return not start.is_trained and tried > (1 - RETRY_SHARE) * len(times_us)


def _can_resume(start: InterestModel, log: Log, cut_us: int) -> bool:
    """Not if it has seen events past the cut, or the log has outgrown it."""
    return start.newest_us < cut_us and start.dimensions >= dimensions_for(log.size)
