"""One run of EM, from its starting point to a model that can serve."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from app.model.arrays import Ints
from app.model.log import Log
from app.model.ratings import start
from app.model.ratings.em import maximise, objective
from app.model.ratings.estep import SufficientStatistics, add_up
from app.model.ratings.estimate import Estimate
from app.model.ratings.fit_item_dynamics import learn_item_dynamics
from app.model.ratings.parameters import Items, Noise, RatingModel, Scale
from app.model.ratings.parts import Request, SmoothParts
from app.model.ratings.user_bias import learn_user_biases

# These were chosen on the testbench and on the history part of the two shared rating logs.
_BIAS_ITERATIONS = 3
_MOMENTUM = 0.7
_LEVEL_PRIOR, _TAIL_DOF = 10.0, 20.0
_NOISE_PRIOR_RATINGS = 4
_POWER_HEADROOM = 10.0


@dataclass(frozen=True)
class Problem:
    """What a run knows of the log without holding all of it."""

    counts: Ints
    """(items,) How many users have rated each item, in the whole log."""
    scale: Scale
    usual_weight: float
    step_us: int

    @classmethod
    def measure(cls, sample: Log, counts: Ints, step_us: int) -> "Problem":
        usual_weight = float(np.median(sample.events.weight))
        return cls(counts, Scale.measure(sample.events.rating), usual_weight, step_us)

    @cached_property
    def items(self) -> Ints:
        """The items that have ratings. EM has rows for these alone."""
        return np.flatnonzero(self.counts)

    def expect(self, estimate: Estimate, smooth: SmoothParts) -> SufficientStatistics:
        request = Request(self.items, self.scale, self.usual_weight, estimate)
        return add_up(smooth(request), len(self.items))


def start_cold(problem: Problem, sample: Log, smooth: SmoothParts, factors: int) -> Estimate:
    """Fit the biases alone, then take V from what they leave. `sample` holds only ratings."""
    estimate = start.biases_only(
        start.item_covariates(problem.counts[problem.items]), problem.step_us
    )
    for _ in range(_BIAS_ITERATIONS):
        estimate = maximise(estimate, problem.expect(estimate, smooth))
    estimate = replace(estimate, dynamics=learn_user_biases(freeze(problem, estimate), sample))
    model = learn_item_dynamics(freeze(problem, estimate), sample)
    posterior = estimate.posterior._replace(means=model.items.means[problem.items])
    estimate = replace(estimate, posterior=posterior, item_dynamics=model.item_dynamics)
    vectors = start.residual_factors(model, sample, problem.items, factors)
    return start.with_taste(estimate, vectors, sample.gaps(problem.step_us))


def start_warm(problem: Problem, sample: Log, previous: RatingModel) -> Estimate:
    covariates = start.item_covariates(problem.counts[problem.items])
    items = Items._make(
        a[previous.items.rows(np.arange(len(problem.counts) + 1))] for a in previous.items
    )
    previous = learn_item_dynamics(replace(previous, items=items, probit=None), sample)
    previous = replace(previous, dynamics=learn_user_biases(previous, sample))
    return start.resume(previous, problem.items, covariates, sample.gaps(problem.step_us))


def iterate(
    estimate: Estimate,
    expect: Callable[[Estimate], SufficientStatistics],
    momentum: float = _MOMENTUM,
    *,
    items_only: bool = False,
) -> Iterator[tuple[Estimate, float]]:
    """Each iteration's estimate, and the objective per rating at the point it started from.

    EM alternates between users and items and so converges slowly; momentum halves its iterations.
    Without it this is plain EM, whose objective never falls. With `items_only`, taste's dynamics
    and the items' prior stay as they are.
    """
    last_means = None
    while True:
        statistics = expect(estimate)
        value = objective(estimate, statistics) / statistics.ratings
        better = _bound_power(maximise(estimate, statistics), statistics)
        held = replace(better, dynamics=estimate.dynamics, prior=estimate.prior)
        estimate = held if items_only else better
        yield estimate, value
        means = estimate.posterior.means
        if last_means is not None:
            ahead = estimate.posterior._replace(means=means + momentum * (means - last_means))
            estimate = replace(estimate, posterior=ahead)
        last_means = means


def _bound_power(estimate: Estimate, statistics: SufficientStatistics) -> Estimate:
    """Forecasts may grow somewhat past the tastes that the smoother has seen, and no further."""
    after_gaps = np.trace(statistics.gaps.after, axis1=1, axis2=2) / statistics.gaps.number
    seen = after_gaps.max(initial=np.trace(estimate.dynamics.initial_covariance))
    dynamics = replace(estimate.dynamics, max_power=_POWER_HEADROOM * float(seen))
    return replace(estimate, dynamics=dynamics)


def freeze(problem: Problem, estimate: Estimate) -> RatingModel:
    """The estimate as serving reads it: a row for every item, and variances without covariances.

    The factors are rotated to their principal axes, the strongest first, where dropping the
    covariances loses least.
    """
    (means, covariances), prior = estimate.posterior, estimate.prior
    assert covariances is not None
    assert prior is not None
    rotation = np.eye(means.shape[1])
    axes = np.linalg.eigh(prior.covariance[:-1, :-1]).eigenvectors[:, ::-1]
    rotation[:-1, :-1] = axes = axes * np.where(np.diagonal(axes) < 0, -1, 1)

    shape = (len(problem.counts) + 1, 1)
    items = Items(
        np.tile(prior.slopes[0] @ rotation, shape),
        np.tile(np.diagonal(rotation.T @ prior.covariance @ rotation), shape),
    )
    items.means[problem.items] = means @ rotation
    items.variances[problem.items] = np.sum(covariances @ rotation * rotation, axis=1)

    # A handful of ratings can be fitted exactly, which would claim certainty.
    ratings = int(problem.counts.sum())
    noise_variance = max(estimate.noise_variance, _NOISE_PRIOR_RATINGS / (ratings + 8))
    return RatingModel(
        problem.scale,
        replace(estimate.dynamics, transition=axes.T @ estimate.dynamics.transition @ axes),
        Noise(noise_variance, _LEVEL_PRIOR, _TAIL_DOF),
        items,
        cold_ratings=ratings,
        item_dynamics=estimate.item_dynamics,
    )
