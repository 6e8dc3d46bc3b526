"""Fits the rating model: without the log's tail, to calibrate and validate, then on all of it.

The first fit is skipped when no ratings are held out, as in a top-up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.histogram import Histogram
from app.model.log import Log
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.fit import Problem, freeze, iterate, start_cold, start_warm
from app.model.ratings.holdout import Holdout
from app.model.ratings.parameters import RatingModel, Scale
from app.model.ratings.parts import training_ratings
from app.model.ratings.probit import Probit
from app.model.version import Model
from app.settings import Settings
from app.training.parts import HeldParts
from app.training.snapshot import Snapshot

END_OF_TIME_US = np.iinfo(np.int64).max
_UNCALIBRATED_DRIFT = 0.01
_CHECK_EVERY, _PATIENCE, _CHECKED_RATINGS = 4, 2, 200_000
_MIN_ITERATIONS, _MAX_ITERATIONS = 4, 32
_STANDARD_ERRORS = 3.0
"""As in `validation`. With two, a gain did not hold up on ml-latest-small as binary ratings."""
_MIN_COMPARED_USERS = 30
"""With fewer, a clustered standard error is itself unreliable."""
_LARGE_CHANGE = 0.25
"""A log that has grown or shrunk by this share since the last run may well have other dynamics."""
_EFFORT_RATINGS = 4_000_000
"""How many ratings a cold run smooths in all, within those bounds on its iterations. On a large
log each iteration learns more, and the next run carries on."""


@dataclass
class RatingFit:
    model: RatingModel
    is_warm: bool = False
    objective: list[float] = field(default_factory=list)
    validation_iterations: int = 0
    holdout: Holdout | None = None
    tastes: Floats32 | None = None
    """(recent events, factors) By the holdout's model, just before each event's visit."""


def fit_ratings(
    snapshot: Snapshot,
    parts: HeldParts,
    *,
    cut_us: int,
    active: Model | None,
    settings: Settings,
    progress: Callable[[float, list[float]], None],
) -> RatingFit:
    """The model stays untrained if the log has no ratings that differ."""
    ratings, counts = training_ratings(snapshot.recent), snapshot.rating_counts
    if not _has_variance(ratings):
        return RatingFit(RatingModel.untrained())
    total = int(counts.sum())
    start, first, iterations_left = _plan(active, total, settings)
    result = RatingFit(RatingModel.untrained(), is_warm=start is not None)
    cold_ratings = start.cold_ratings if start else total
    in_head = ratings.events.time_us < cut_us
    head = ratings.where(in_head)
    has_holdout = _has_variance(head) and not in_head.all()
    last = max(first // 8, 1) if has_holdout else first

    def run_em(log: Log, counts: Ints, before_us: int, most: int) -> Iterator[RatingModel]:
        """The model after every few iterations, and after the last."""
        problem = Problem.measure(log, np.minimum(counts, snapshot.rater_counts), settings.step_us)
        smooth = parts.smoother(before_us=before_us, step_us=settings.step_us)
        if start is None:
            estimate = start_cold(problem, log, smooth, settings.factors)
        else:
            estimate = start_warm(problem, log, start)
        expect = partial(problem.expect, smooth=smooth)
        steps = iterate(estimate, expect, items_only=iterations_left <= 0)
        for done, (estimate, objective) in enumerate(islice(steps, most), 1):
            result.objective.append(objective)
            progress(len(result.objective) / (first * has_holdout + last), result.objective)
            if done % _CHECK_EVERY == 0 or done == most:
                yield freeze(problem, estimate)

    if has_holdout:
        in_tail = np.bincount(ratings.events.item[~in_head], minlength=len(counts))
        trials = run_em(head, counts - in_tail, cut_us, first)
        trial = _best(trials, ratings, cut_us) if first > _CHECK_EVERY else next(trials)
        del trials  # and with it the parts as they were laid out
        levels = snapshot.statistics.ratings.if_few_levels()
        result.holdout, result.tastes = _best_update(trial, snapshot.recent, cut_us, levels)
        if len(result.objective) < first:  # the tail has said that EM has gone far enough
            iterations_left = 0
        start, result.validation_iterations = result.holdout.model, len(result.objective)
    *_, model = run_em(ratings, counts, END_OF_TIME_US, last)
    result.model = replace(
        model,
        item_drift=start.item_drift if start else _UNCALIBRATED_DRIFT,
        calibration=start.calibration if start else model.calibration,
        cold_ratings=cold_ratings,
        levels=start.levels if start else None,
        probit=start.probit if start else None,
        iterations_left=max(iterations_left - len(result.objective), 0),
    )
    return result


def _has_variance(ratings: Log) -> bool:
    return ratings.size > 0 and Scale.measure(ratings.events.rating).sd > 0


def can_resume(last: RatingModel, ratings: int, settings: Settings) -> bool:
    """EM never revives a factor that a smaller log could not support, so doubling starts afresh."""
    is_alike = (last.factors, last.dynamics.step_us) == (settings.factors, settings.step_us)
    return is_alike and ratings < 2 * last.cold_ratings


class _Plan(NamedTuple):
    start: RatingModel | None
    iterations: int
    """At most; in proportion to the new ratings."""
    iterations_left: int
    """See `RatingModel`. Run to its end EM predicts worse, and warm runs must not get there."""


def _plan(active: Model | None, ratings: int, settings: Settings) -> _Plan:
    iterations = min(max(_EFFORT_RATINGS // ratings, _MIN_ITERATIONS), _MAX_ITERATIONS)
    if active is None or not can_resume(active.ratings, ratings, settings):
        return _Plan(None, iterations, _MAX_ITERATIONS)
    changed = abs(1 - active.statistics.ratings.counts.sum() / ratings)
    iterations = max(round(min(2 * changed, 1) * iterations), 1)
    left = max(active.ratings.iterations_left, iterations if changed > _LARGE_CHANGE else 0)
    return _Plan(active.ratings, iterations, left)


def _best(trials: Iterator[RatingModel], ratings: Log, cut_us: int) -> RatingModel:
    """Stops once the tail is no longer predicted better. The objective may well go on rising:
    on a sparse log, drift comes to stand in for noise."""
    sample = ratings.sample(_CHECKED_RATINGS)
    if not np.any(sample.events.time_us >= cut_us):
        sample = ratings
    tried: list[tuple[float, RatingModel]] = []
    for trial in trials:
        errors, _ = _hold_out(trial, sample, cut_us)[0].errors()
        tried.append((float(errors @ errors), trial))
        best = int(np.argmin([loss for loss, _ in tried]))
        if len(tried) - best > _PATIENCE:
            break
    return tried[best][1]


def _best_update(
    trial: RatingModel, log: Log, cut_us: int, histogram: Histogram | None
) -> tuple[Holdout, Floats32]:
    """The probit update, if it clearly lowers the tail's log loss and does not raise its RMSE."""
    gaussian, tastes = _hold_out(trial, log, cut_us)
    if histogram is None or len(histogram.values) < 2:
        return gaussian, tastes
    levels = histogram.unfitted_levels()
    probit = Probit.of(levels.values, levels.thresholds)
    rival, rivals_tastes = _hold_out(replace(trial, probit=probit), log, cut_us)
    gaussian, rival = gaussian.with_levels(levels), rival.with_levels(levels)
    gain, standard_error = rival.gain_over(gaussian)
    has_enough = len(np.unique(rival.user)) >= _MIN_COMPARED_USERS
    is_clear = has_enough and gain > _STANDARD_ERRORS * standard_error
    if is_clear and np.sum(rival.errors()[0] ** 2) <= np.sum(gaussian.errors()[0] ** 2):
        return rival, rivals_tastes
    return gaussian, tastes


def _hold_out(trial: RatingModel, log: Log, cut_us: int) -> tuple[Holdout, Floats32]:
    forecasts = filter_log(trial, log, prior_states(trial, log.user_count), keep_tastes=True)
    visit_start = np.maximum.accumulate(np.arange(log.size) * log.opens_visit())
    holdout = Holdout.of(trial, log, forecasts, log.events.time_us >= cut_us).calibrated()
    return holdout, forecasts.taste[visit_start]
