"""Fits the rating model twice: without the log's tail, to calibrate and judge it, then on all."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from app.model.arrays import Floats32, Ints
from app.model.log import Log
from app.model.ratings.filter import filter_log, prior_beliefs
from app.model.ratings.fit import Problem, freeze, iterate, start_cold, start_warm
from app.model.ratings.holdout import Holdout
from app.model.ratings.parameters import RatingModel, Scale
from app.model.ratings.parts import training_ratings
from app.settings import Settings
from app.training.parts import Parts
from app.training.snapshot import Snapshot

_END_OF_TIME_US = np.iinfo(np.int64).max
_UNCALIBRATED_DRIFT = 0.01


@dataclass(frozen=True)
class _Effort:
    """A large log needs fewer iterations, since each learns more, and the next run carries on."""

    ratings: float
    least: int
    most: int

    def iterations(self, ratings: int) -> int:
        return min(max(round(self.ratings / ratings), self.least), self.most)


_COLD, _WARM, _FINISH = _Effort(4e6, 4, 30), _Effort(1e6, 1, 10), _Effort(6e5, 1, 5)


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
    parts: Parts,
    *,
    cut_us: int,
    previous: RatingModel,
    settings: Settings,
    progress: Callable[[float, list[float]], None],
) -> RatingFit:
    """The model stays untrained if the log has no ratings that differ."""
    ratings, counts = training_ratings(snapshot.recent), snapshot.rating_counts
    if not _can_teach(ratings):
        return RatingFit(RatingModel.untrained())
    total = int(counts.sum())
    result = RatingFit(previous, is_warm=_can_resume(previous, total, settings))
    start = previous if result.is_warm else None
    in_head = ratings.events.time_us < cut_us
    head = ratings.where(in_head)
    has_holdout = _can_teach(head) and not in_head.all()
    first = (_WARM if result.is_warm else _COLD).iterations(total)
    last = _FINISH.iterations(total) if has_holdout else first

    def run_em(log: Log, counts: Ints, before_us: int, iterations: int) -> RatingModel:
        problem = Problem.measure(log, counts, settings.step_us)
        smooth = parts.smoother(before_us=before_us, step_us=settings.step_us)
        if start is None:
            estimate = start_cold(problem, log, smooth, settings.factors)
        else:
            estimate = start_warm(problem, log, start)
        steps = iterate(estimate, lambda estimate: problem.expect(estimate, smooth))
        for estimate, objective in islice(steps, iterations):  # noqa: B007
            result.objective.append(objective)
            progress(len(result.objective) / (first * has_holdout + last), result.objective)
        return freeze(problem, estimate)

    if has_holdout:
        in_tail = np.bincount(ratings.events.item[~in_head], minlength=len(counts))
        trial = run_em(head, counts - in_tail, cut_us, first)
        result.holdout, result.tastes = _hold_out(trial, snapshot.recent, cut_us)
        start, result.validation_iterations = result.holdout.model, first
    model = run_em(ratings, counts, _END_OF_TIME_US, last)
    result.model = replace(
        model,
        item_drift=start.item_drift if start else _UNCALIBRATED_DRIFT,
        readout=start.readout if start else model.readout,
        cold_ratings=previous.cold_ratings if result.is_warm else total,
    )
    return result


def _can_teach(ratings: Log) -> bool:
    return ratings.size > 0 and Scale.measure(ratings.events.rating).sd > 0


def _can_resume(previous: RatingModel, ratings: int, settings: Settings) -> bool:
    """EM never revives a factor that a smaller log could not support, so growth starts afresh."""
    shape = previous.factors, previous.dynamics.step_us
    return shape == (settings.factors, settings.step_us) and ratings < 2 * previous.cold_ratings


def _hold_out(trial: RatingModel, log: Log, cut_us: int) -> tuple[Holdout, Floats32]:
    forecasts = filter_log(trial, log, prior_beliefs(trial, log.user_count), keep_tastes=True)
    time_us = log.events.time_us
    opens_visit = np.append(True, time_us[1:] != time_us[:-1])
    opens_visit[log.starts[:-1]] = True
    visit_start = np.maximum.accumulate(np.arange(log.size) * opens_visit)
    holdout = Holdout.of(trial, log, forecasts, time_us >= cut_us).calibrated()
    return holdout, forecasts.taste[visit_start]
