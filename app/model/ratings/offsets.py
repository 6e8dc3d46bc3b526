"""Learns how large the users' offsets are and how long they last.

EM crawls on these, so we climb the filter's own likelihood, on what the items leave unexplained.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, minimize

from app.domain.values import DAY_US, SECOND_US
from app.model.arrays import Floats
from app.model.log import Events, Log
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.filter import Forecasts, filter_log, prior_beliefs
from app.model.ratings.parameters import Items, Noise, RatingModel, Scale

START_VARIANCES = np.array([0.15, 0.05, 0.05])
START_TIMES_US = np.array([np.inf, 10 * DAY_US, 120 * SECOND_US])
"""A lasting leniency, a phase, and the mood of one sitting."""

_START = np.log([*START_VARIANCES, *START_TIMES_US[1:], 0.5])
_PRIOR_SD = 2.0
_BOUNDS = Bounds(_START - 8, _START + 5)
_RATINGS_USED = 60_000


def learn_offsets(model: RatingModel, log: Log) -> Dynamics:
    """The model's dynamics with better offsets. `log` holds only ratings."""
    tasteless, log = _without_taste(model, log.sample(_RATINGS_USED))

    def loss(logs: Floats) -> float:
        trial = replace(
            tasteless,
            dynamics=_with_offsets(tasteless.dynamics, logs),
            noise=model.noise._replace(variance=float(np.exp(logs[-1]))),
        )
        penalty = 0.5 * float(np.sum(((logs - _START) / _PRIOR_SD) ** 2))
        return (_misfit(trial, log) + penalty) / log.size

    now = model.dynamics
    start = np.log([*now.offset_variances, *now.offset_times_us[1:], model.noise.variance])
    best = minimize(
        loss,
        np.clip(start, _BOUNDS.lb, _BOUNDS.ub),
        method="L-BFGS-B",
        bounds=_BOUNDS,
        options={"maxiter": 15, "ftol": 1e-5, "eps": 1e-4},
    )
    # Rounding hides the search's sensitivity to the last bits of its input.
    return _with_offsets(now, best.x.round(2))


def _without_taste(model: RatingModel, log: Log) -> tuple[RatingModel, Log]:
    """A model of the offsets alone, which is far quicker to filter, and the ratings that it sees.

    Taste's forecast is taken off each rating, and that forecast's variance off its weight.
    Otherwise the doubt about taste after a gap would pass for an offset that had faded.
    """
    none, (means, variances) = np.zeros((0, 0)), model.items
    tasteless = RatingModel(
        Scale(),
        replace(
            model.dynamics,
            transition=none,
            process_noise=none,
            initial_covariance=none,
            horizon_steps=0,
        ),
        model.noise,
        Items(means[:, -1:].copy(), variances[:, -1:].copy()),
    )
    gaussian = Noise(model.noise.variance)
    whole, part = (_forecasts(replace(each, noise=gaussian), log) for each in (model, tasteless))
    item, time_us, rating, weight = log.events
    rest = model.scale.standardise(rating) - np.vecdot(
        whole.taste, means[model.items.rows(item), :-1]
    )
    doubt = np.maximum(whole.variance - part.variance, 0) / gaussian.variance
    return tasteless, replace(log, events=Events(item, time_us, rest, 1 / (1 / weight + doubt)))


def _forecasts(model: RatingModel, log: Log) -> Forecasts:
    return filter_log(model, log, prior_beliefs(model, log.user_count), keep_tastes=True)


def _with_offsets(dynamics: Dynamics, logs: Floats) -> Dynamics:
    variances, times_us = np.split(np.exp(logs[:-1]), [len(START_VARIANCES)])
    return replace(
        dynamics, offset_variances=variances, offset_times_us=np.append(np.inf, times_us)
    )


def _misfit(model: RatingModel, log: Log) -> float:
    """The negative log-likelihood under Student's noise, up to a constant."""
    forecasts = _forecasts(model, log)
    surprise = (log.events.rating - forecasts.mean) ** 2 / forecasts.variance
    dof = model.noise.tail_dof
    return float(0.5 * np.sum(np.log(forecasts.variance) + (dof + 1) * np.log1p(surprise / dof)))
