"""Learns how large the users' biases are and how long they last.

EM converges slowly on these, so we maximise the filter's own likelihood of what taste leaves.
The parameters are logs: of the biases' variances, of the time constants that are finite, and of
the noise's variance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from app.domain.values import DAY_US, SECOND_US
from app.model.arrays import Floats
from app.model.log import Log
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import Forecasts, filter_log, prior_states
from app.model.ratings.item_dynamics import past_offsets
from app.model.ratings.parameters import Items, Noise, RatingModel, Scale

START_VARIANCES = np.array([0.15, 0.05, 0.05])
START_TIMES_US = np.array([np.inf, 10 * DAY_US, 120 * SECOND_US])
"""Three biases: a permanent one, one of some days, and one of a single sitting."""

_START = np.log([*START_VARIANCES, *START_TIMES_US[1:], 0.5])
_PRIOR_SD = 2.0
_BOUNDS = _START - 8, _START + 5
_RATINGS_USED = 60_000
_NUDGE, _MAX_STEP, _MAX_ROUNDS = 1e-4, 1.5, 10
_NEGLIGIBLE_GAIN = 1.0
_LEAST_CARRIED, _SHORT_LIVED_VARIANCE = 0.05, 0.005


def learn_user_biases(model: RatingModel, log: Log) -> Dynamics:
    """The model's dynamics with better biases. `log` holds only ratings."""
    rest, now = _Residuals.of(model, log.sample(_RATINGS_USED)), model.dynamics
    start = np.log([*now.bias_variances, *now.bias_times_us[1:], model.noise.variance])
    best = rest.fit(np.clip(start, *_BOUNDS))
    for _ in range(_MAX_ROUNDS):
        step = _scoring_step(best, [rest.fit(best.logs + by) for by in _NUDGE * np.eye(len(start))])
        trials = (rest.fit(np.clip(best.logs + length * step, *_BOUNDS)) for length in (1, 0.3))
        better = next((trial for trial in trials if trial.loss < best.loss), best)
        best, gain = better, best.loss - better.loss
        if gain < _NEGLIGIBLE_GAIN:
            break
    # Rounding hides the search's sensitivity to the last bits of its input.
    return _without_short_lived(_with_biases(now, best.logs.round(2)), rest.log)


class _Fit(NamedTuple):
    logs: Floats
    loss: float
    forecasts: Forecasts


@dataclass(frozen=True)
class _Residuals:
    """Ratings less what taste explains, and a model of biases alone: far quicker to filter."""

    model: RatingModel
    log: Log
    taste_variance: Floats
    """The variance of taste's forecast. Left out, it would pass for a bias that had faded."""

    @classmethod
    def of(cls, model: RatingModel, log: Log) -> Self:
        none, (means, variances) = np.zeros((0, 0)), model.items
        biases = model.dynamics.bias_variances, model.dynamics.bias_times_us
        items = Items(means[:, -1:].copy(), variances[:, -1:].copy())
        tasteless = RatingModel(
            Scale(), Dynamics(none, none, none, *biases, 1, 0), model.noise, items
        )

        gaussian = Noise(model.noise.variance)
        whole, part = (
            _forecasts(replace(each, noise=gaussian), log) for each in (model, tasteless)
        )
        explained = np.vecdot(whole.taste, means[model.items.rows(log.events.item), :-1])
        explained += past_offsets(model.item_dynamics, log.events)
        events = log.events._replace(rating=model.scale.standardise(log.events.rating) - explained)
        return cls(
            tasteless, replace(log, events=events), np.maximum(whole.variance - part.variance, 0)
        )

    def fit(self, logs: Floats) -> _Fit:
        """The negative log-posterior under Student's noise, up to a constant."""
        events, dof = self.log.events, self.model.noise.tail_dof
        precision = 1 / (np.exp(logs[-1]) / events.weight + self.taste_variance)
        dynamics = _with_biases(self.model.dynamics, logs)
        forecasts = _forecasts(
            replace(self.model, dynamics=dynamics, noise=self.model.noise._replace(variance=1.0)),
            replace(self.log, events=events._replace(weight=precision)),
        )
        nis = (events.rating - forecasts.mean) ** 2 / forecasts.variance
        misfit = np.sum(np.log(forecasts.variance) + (dof + 1) * np.log1p(nis / dof))
        penalty = np.sum(((logs - _START) / _PRIOR_SD) ** 2)
        return _Fit(logs, float(misfit + penalty) / 2, forecasts)


def _scoring_step(here: _Fit, nudged: list[_Fit]) -> Floats:
    """Fisher scoring. The information is in how the forecasts move with each parameter."""
    mean, variance = here.forecasts.mean, here.forecasts.variance
    slope = np.array([fit.loss - here.loss for fit in nudged]) / _NUDGE
    shifts = np.array([fit.forecasts.mean - mean for fit in nudged]) / np.sqrt(variance)
    variance_changes = np.array([fit.forecasts.variance / variance - 1 for fit in nudged])
    information = (shifts @ shifts.T + variance_changes @ variance_changes.T / 2) / _NUDGE**2
    step = -np.linalg.solve(information + np.eye(len(slope)) / _PRIOR_SD**2, slope)
    return np.asarray(step / max(1, np.abs(step).max() / _MAX_STEP))


def _with_biases(dynamics: Dynamics, logs: Floats) -> Dynamics:
    variances, times_us = np.split(np.exp(logs[:-1]), [len(START_VARIANCES)])
    return replace(dynamics, bias_variances=variances, bias_times_us=np.append(np.inf, times_us))


def _without_short_lived(dynamics: Dynamics, log: Log) -> Dynamics:
    """Shrink the variance of a bias that has faded by nearly every next rating.

    It is noise by another name. Left to take the noise's place, it makes EM too sure of the items.
    """
    elapsed_us = np.delete(np.diff(log.events.time_us), log.starts[1:-1] - 1)
    carried = np.exp(-elapsed_us[:, None] / dynamics.bias_times_us).sum(axis=0)
    most = np.where(carried < _LEAST_CARRIED * len(elapsed_us), _SHORT_LIVED_VARIANCE, np.inf)
    return replace(dynamics, bias_variances=np.minimum(dynamics.bias_variances, most))


def _forecasts(model: RatingModel, log: Log) -> Forecasts:
    return filter_log(model, log, prior_states(model, log.user_count), keep_tastes=True)
