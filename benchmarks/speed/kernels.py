"""The smoother and the filter, in this process."""

import math
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother

from app.evaluation.testbench.sizes import Sizes
from app.evaluation.testbench.world import STEP_US, generate
from app.model.arrays import Floats
from app.model.log import Events, Log
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.estep import expect, lay_out
from app.model.ratings.estimate import Estimate, Posterior
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.fit import Problem, iterate, start_warm
from app.model.ratings.parameters import RatingModel
from app.training.parts import LocalParts
from app.training.snapshot import Snapshot, take_snapshot
from benchmarks.speed.bench import Bench, open_service, sqlite_url
from benchmarks.speed.processes import BenchmarkError
from benchmarks.speed.table import Line, Row, Target
from benchmarks.speed.timing import median_seconds

_WHAT_EM_NEEDS = (
    kalman_smoother.SMOOTHER_STATE
    | kalman_smoother.SMOOTHER_STATE_COV
    | kalman_smoother.SMOOTHER_STATE_AUTOCOV
)


def smoother(bench: Bench) -> Iterator[Line]:
    """Laying the data out is timed on neither side, since EM does it once."""
    sizes = Sizes(users=max(round(Sizes().users * bench.scale), 10))
    truth, sample = generate(sizes, np.random.default_rng(0))
    assert truth.dynamics is not None
    log = Log.from_columns(sample.user, sample.events)
    items = Posterior(np.pad(truth.items, ((0, 0), (0, 1))), None)
    estimate = Estimate(truth.dynamics, truth.noise_variance, items)
    ours = partial(expect, lay_out(log, STEP_US), estimate)
    peers = [
        _statsmodels(log.history(user), truth.dynamics, truth.items, truth.noise_variance)
        for user in range(log.user_count)
    ]

    def theirs() -> float:
        return float(sum(peer.smooth().llf_obs.sum() for peer in peers))

    if not math.isclose(ours().log_likelihood, theirs(), rel_tol=1e-6):
        raise BenchmarkError("the two smoothers disagree on the likelihood")
    work = "E-step on the paper's testbench, one thread"
    ours_s, theirs_s = median_seconds(ours, theirs, rounds=9)
    yield Row(work, "statsmodels, user by user", ours_s, theirs_s, "s", Target("faster", 30))


def _statsmodels(events: Events, dynamics: Dynamics, items: Floats, noise_variance: float) -> Any:
    step = (events.time_us - events.time_us[0]) // STEP_US
    slot = np.arange(events.size) - np.searchsorted(step, step)
    steps, slots, factors = step[-1] + 1, slot.max() + 1, dynamics.factors
    observed, design = np.full((steps, slots), np.nan), np.zeros((slots, factors, steps))
    observed[step, slot], design[slot, :, step] = events.rating, items[events.item]
    peer = kalman_smoother.KalmanSmoother(slots, factors, smoother_output=_WHAT_EM_NEEDS)
    peer.bind(observed)
    peer["design"], peer["obs_cov"] = design, noise_variance * np.eye(slots)
    peer["transition"], peer["state_cov"] = dynamics.transition, dynamics.process_noise
    peer["selection"] = np.eye(factors)
    peer.initialize_known(np.zeros(factors), dynamics.initial_covariance)
    return peer


def threads(bench: Bench) -> Iterator[Line]:
    with closing(LocalParts(2)) as two, closing(LocalParts(1)) as one:
        (model, snapshot), _ = _read(bench, two), _read(bench, one)
        step_us = model.dynamics.step_us
        problem = Problem.measure(snapshot.recent, snapshot.rating_counts, step_us)
        end_us = snapshot.statistics.newest_us + 1
        on_two, on_one = (
            partial(problem.expect, smooth=pool.smoother(before_us=end_us, step_us=step_us))
            for pool in (two, one)
        )
        estimate, _ = next(iterate(start_warm(problem, snapshot.recent, model), on_two))
        two_s, one_s = median_seconds(lambda: on_two(estimate), lambda: on_one(estimate), rounds=5)
    work = "E-step at the usual size, two threads"
    yield Row(work, "one thread", two_s, one_s, "s", Target("faster", 1.7))


def filtering(bench: Bench) -> Iterator[Line]:
    with closing(LocalParts()) as parts:
        model, snapshot = _read(bench, parts)
    log, river_s = snapshot.recent, bench.river_pass_s
    (ours_s,) = median_seconds(
        lambda: filter_log(model, log, prior_states(model, log.user_count)), rounds=5
    )
    beside = "River's BiasedMF, `learn_one`"
    yield Row("filtering the log in memory", beside, ours_s, river_s, "s", Target("faster", 8))


def _read(bench: Bench, parts: LocalParts) -> tuple[RatingModel, Snapshot]:
    with open_service(sqlite_url(bench.trained)) as service:
        overview = take_snapshot(service.database, parts, lambda share: None)
        assert overview is not None
        return service.serving.model.ratings, Snapshot.of(overview, parts)
