"""One run of EM, from its starting point to a model that can serve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.model.arrays import Ints
from app.model.log import Log
from app.model.ratings import start
from app.model.ratings.em import Estimate, maximise, objective
from app.model.ratings.estep import SufficientStatistics, add_up
from app.model.ratings.offsets import learn_offsets
from app.model.ratings.parameters import Items, Noise, RatingModel, Scale
from app.model.ratings.parts import MAX_WEIGHT_RATIO, Request, SmoothParts

_OFFSET_ITERATIONS = 3
_MOMENTUM = 0.7
_LEVEL_PRIOR, _TAIL_DOF = 10.0, 20.0
_NOISE_PRIOR_RATINGS = 4
_POWER_HEADROOM = 10.0


@dataclass(frozen=True)
class Problem:
    """What a run knows of the log without holding all of it."""

    counts: Ints
    """(items,) Ratings of each item, in the whole log."""
    scale: Scale
    max_weight: float
    step_us: int

    @classmethod
    def measure(cls, sample: Log, counts: Ints, step_us: int) -> "Problem":
        max_weight = MAX_WEIGHT_RATIO * float(np.median(sample.events.weight))
        return cls(counts, Scale.measure(sample.events.rating), max_weight, step_us)

    @cached_property
    def items(self) -> Ints:
        """EM has rows for these alone."""
        return np.flatnonzero(self.counts)

    def expect(self, estimate: Estimate, smooth: SmoothParts) -> SufficientStatistics:
        request = Request(
            self.items,
            self.scale,
            self.max_weight,
            estimate.dynamics,
            estimate.posterior,
            estimate.noise_variance,
        )
        return add_up(smooth(request), len(self.items))


def start_cold(problem: Problem, sample: Log, smooth: SmoothParts, factors: int) -> Estimate:
    """Fit the offsets alone, then take V from what they leave. `sample` holds only ratings."""
    estimate = start.offsets_only(start.item_traits(problem.counts[problem.items]), problem.step_us)
    for _ in range(_OFFSET_ITERATIONS):
        estimate = maximise(estimate, problem.expect(estimate, smooth))
    estimate = replace(estimate, dynamics=learn_offsets(freeze(problem, estimate), sample))
    vectors = start.residual_factors(freeze(problem, estimate), sample, problem.items, factors)
    return start.with_taste(estimate, vectors, sample.gaps(problem.step_us))


def start_warm(problem: Problem, sample: Log, previous: RatingModel) -> Estimate:
    traits = start.item_traits(problem.counts[problem.items])
    previous = replace(previous, dynamics=learn_offsets(previous, sample))
    return start.resume(previous, problem.items, traits, sample.gaps(problem.step_us))


def iterate(
    estimate: Estimate,
    expect: Callable[[Estimate], SufficientStatistics],
    momentum: float = _MOMENTUM,
) -> Iterator[tuple[Estimate, float]]:
    """Each iteration's estimate, and the objective per rating at the point it started from.

    Users and items take turns, so V creeps along a valley; momentum halves the iterations.
    Without it this is plain EM, whose objective never falls.
    """
    last_means = None
    while True:
        moments = expect(estimate)
        value = objective(estimate, moments) / moments.ratings
        estimate = _bound_power(maximise(estimate, moments), moments)
        yield estimate, value
        means = estimate.posterior.means
        if last_means is not None:
            ahead = estimate.posterior._replace(means=means + momentum * (means - last_means))
            estimate = replace(estimate, posterior=ahead)
        last_means = means


def _bound_power(estimate: Estimate, moments: SufficientStatistics) -> Estimate:
    """Forecasts may grow somewhat past the tastes that the smoother has seen, and no further."""
    after_gaps = np.trace(moments.gaps.after, axis1=1, axis2=2) / moments.gaps.number
    seen = after_gaps.max(initial=np.trace(estimate.dynamics.initial_covariance))
    dynamics = replace(estimate.dynamics, max_power=_POWER_HEADROOM * float(seen))
    return replace(estimate, dynamics=dynamics)


def freeze(problem: Problem, estimate: Estimate) -> RatingModel:
    """The estimate as serving reads it: a row for every item, and variances without covariances.

    The factors are turned to their principal axes, the strongest first, where dropping the
    covariances loses least.
    """
    (means, covariances), prior = estimate.posterior, estimate.prior
    assert covariances is not None
    assert prior is not None
    turn = np.eye(means.shape[1])
    axes = np.linalg.eigh(prior.covariance[:-1, :-1]).eigenvectors[:, ::-1]
    turn[:-1, :-1] = axes = axes * np.where(np.diagonal(axes) < 0, -1, 1)

    shape = (len(problem.counts) + 1, 1)
    items = Items(
        np.tile(prior.slopes[0] @ turn, shape),
        np.tile(np.diagonal(turn.T @ prior.covariance @ turn), shape),
    )
    items.means[problem.items] = means @ turn
    items.variances[problem.items] = np.sum(covariances @ turn * turn, axis=1)

    # A handful of ratings can be fitted exactly, which would claim certainty.
    ratings = int(problem.counts.sum())
    noise_variance = max(estimate.noise_variance, _NOISE_PRIOR_RATINGS / (ratings + 8))
    return RatingModel(
        problem.scale,
        replace(estimate.dynamics, transition=axes.T @ estimate.dynamics.transition @ axes),
        Noise(noise_variance, _LEVEL_PRIOR, _TAIL_DOF),
        items,
        cold_ratings=ratings,
    )
