"""The three Kalman methods. All run on the product's own smoother and M-step."""

from collections.abc import Iterator

import numpy as np

from app.evaluation.testbench.world import STEP_US, Factors, Sample, papers_dynamics
from app.model.arrays import Floats
from app.model.log import Events, Log
from app.model.ratings import estep, fit, parts
from app.model.ratings.estep import SufficientStatistics
from app.model.ratings.estimate import Estimate, Posterior
from app.model.ratings.parameters import RatingModel


class Grid:
    """The ratings, and one of no weight for each user at each step from `first_step` on.

    The smoother visits only steps that have a rating; the paper's visits all of them.
    """

    def __init__(self, sample: Sample, first_step: int) -> None:
        self._sizes = sample.sizes
        user, step = np.mgrid[: self._sizes.users, first_step : self._sizes.steps + 1].reshape(
            2, -1
        )
        zeros = np.zeros(len(user))
        anchors = Events.of(np.zeros_like(user), step * STEP_US, zeros, zeros)
        log = Log.from_columns(np.append(user, sample.user), Events.join([anchors, sample.events]))
        self.events, self._layout = log.events, estep.lay_out(log, STEP_US)

    def expect(self, estimate: Estimate) -> SufficientStatistics:
        return estep.add_up([estep.expect(self._layout, estimate)], self._sizes.items)

    def smooth(self, estimate: Estimate, rating: Floats) -> Floats:
        """(users, steps, size) The states at steps 1 and on."""
        means = estep.smoothed_means(self._layout.with_values(rating, self.events.weight), estimate)
        wanted = (self.events.weight == 0) & (self.events.time_us > 0)
        return np.compress(wanted, means, axis=0).reshape(self._sizes.users, self._sizes.steps, -1)


def known_parameters(sample: Sample, truth: Factors) -> Factors:
    """The bound: no method can expect to beat a smoother that is told A, V and the variances."""
    assert truth.dynamics is not None
    estimate = Estimate(truth.dynamics, truth.noise_variance, _exactly(truth.items))
    return _papers_factors(Grid(sample, first_step=0), estimate)


def papers_em(sample: Sample, first_items: Floats) -> Iterator[Factors]:
    """Each iteration of the paper's EM, from a guess at V and crude ones at the rest."""
    grid = Grid(sample, first_step=0)
    dynamics = papers_dynamics(sample.sizes, np.eye(sample.sizes.factors), process_variance=0.1)
    start = Estimate(dynamics, 1.0, _exactly(first_items))
    for estimate, _ in fit.iterate(start, grid.expect, momentum=0.0):
        yield _papers_factors(grid, estimate)


def our_em(sample: Sample) -> Iterator[Factors]:
    """Each iteration of the service's training. It is not told that there are no biases."""
    ratings, grid = Log.from_columns(sample.user, sample.events), Grid(sample, first_step=1)
    counts = np.bincount(sample.item, minlength=sample.sizes.items)
    problem, layout = fit.Problem.measure(ratings, counts, STEP_US), estep.lay_out(ratings, STEP_US)

    def smooth(request: parts.Request) -> list[SufficientStatistics]:
        return [parts.smooth_part(layout, request)]

    start = fit.start_cold(problem, ratings, smooth, sample.sizes.factors)
    for estimate, _ in fit.iterate(start, lambda at: problem.expect(at, smooth)):
        yield _served_factors(grid, fit.freeze(problem, estimate))


def _exactly(items: Floats) -> Posterior:
    return Posterior(np.pad(items, ((0, 0), (0, 1))), None)


def _papers_factors(grid: Grid, estimate: Estimate) -> Factors:
    tastes, items = grid.smooth(estimate, grid.events.rating), estimate.posterior.means[:, :-1]
    return Factors(tastes, items, estimate.dynamics, estimate.noise_variance)


def _served_factors(grid: Grid, model: RatingModel) -> Factors:
    """Smoothed under the frozen model, and in the ratings' own unit."""
    scale, (means, variances) = model.scale, (part[:-1] for part in model.items)
    posterior = Posterior(means, variances[:, None] * np.eye(model.factors + 1))
    estimate = Estimate(model.dynamics, model.noise.variance, posterior)
    states = grid.smooth(estimate, scale.standardise(grid.events.rating))
    return Factors(
        tastes=states[..., : model.factors],
        items=scale.sd * means[:, :-1],
        dynamics=model.dynamics,
        noise_variance=scale.sd**2 * model.noise.variance,
        user_biases=scale.sd * states[..., model.factors :].sum(axis=-1),
        item_biases=scale.mean + scale.sd * means[:, -1],
    )
