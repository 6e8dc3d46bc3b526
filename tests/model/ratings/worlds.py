"""Random models and logs, and the short ways of running them that the tests share."""

from itertools import islice

import numpy as np

from app.domain.values import DAY_US, SECOND_US
from app.model.log import Events, Log
from app.model.ratings import estep, fit, parts
from app.model.ratings.dynamics import Dynamics
from app.model.ratings.estimate import Estimate, Posterior
from app.model.ratings.filter import filter_log, prior_states
from app.model.ratings.parameters import Items, Noise, RatingModel, Scale

HOUR_US = 3600 * SECOND_US
ITEMS = 7
NONE = np.zeros(0)


def covariances(rng, size, *count):
    roots = rng.normal(size=(*count, size, size + 2))
    return roots @ roots.mT / (size + 2)


def random_dynamics(rng, factors, biases=0):
    transition = np.eye(factors) + 0.3 * rng.normal(size=(factors, factors))
    return Dynamics(
        transition=0.99 * transition / np.abs(np.linalg.eigvals(transition)).max(initial=0.1),
        process_noise=0.1 * covariances(rng, factors),
        initial_covariance=covariances(rng, factors),
        bias_variances=rng.uniform(0.1, 0.5, biases),
        bias_times_us=np.array([np.inf, 5 * DAY_US, HOUR_US])[:biases],
        step_us=DAY_US,
        horizon_steps=1000,
    )


def random_items(rng, factors, *, uncertain):
    item_variances = 0.2 * covariances(rng, factors + 1, ITEMS) if uncertain else None
    return Posterior(rng.normal(size=(ITEMS, factors + 1)), item_variances)


def random_history(rng, size=14):
    """Ratings at one moment, hours apart within a step, and many steps apart."""
    gaps_us = rng.choice([0, 0, HOUR_US // 3, 5 * HOUR_US, DAY_US, 3 * DAY_US, 22 * DAY_US], size)
    return Events.of(
        item=rng.integers(ITEMS, size=size),
        time_us=np.cumsum(gaps_us) - 20 * DAY_US,
        rating=rng.normal(size=size),
        weight=rng.uniform(0.5, 2, size),
    )


def history(*, item, days, rating):
    item, days, rating = (np.array(column) for column in np.broadcast_arrays(item, days, rating))
    return Events.of(
        item, (days * DAY_US).astype(np.int64), rating.astype(float), np.ones(len(item))
    )


def log_of(*histories):
    return Log(Events.join(histories), np.cumsum([0, *(events.size for events in histories)]))


def gaussian_model(dynamics, item_means, noise_variance):
    """Serves exactly the paper's filter: items known, noise Gaussian, ratings as they are."""
    items = Items(item_means, np.zeros_like(item_means))
    return RatingModel(Scale(), dynamics, Noise(noise_variance), items, cold_ratings=1)


def served_model(rng, factors=4, biases=3):
    """With every addition switched on."""
    shape = (ITEMS, factors + 1)
    return RatingModel(
        Scale(mean=0.2, sd=0.8, low=-2.0, high=2.0),
        random_dynamics(rng, factors, biases),
        Noise(0.3, level_prior=10.0, tail_dof=5.0),
        Items(0.5 * rng.normal(size=shape), rng.uniform(0.01, 0.1, shape)),
        item_drift=0.01,
        cold_ratings=1000,
    )


def filtered_state(model, events):
    state = prior_states(model, 1)
    filter_log(model, log_of(events), state)
    return state


def compiled_statistics(dynamics, items, noise_variance, *logs):
    estimate = Estimate(dynamics, noise_variance, items)
    statistics = (estep.expect(estep.lay_out(log, dynamics.step_us), estimate) for log in logs)
    return estep.add_up(statistics, len(items.means))


def simulate(rng, dynamics, item_means, noise_variance, time_us):
    """Ratings of random items, drawn from the model. `time_us` is (users, ratings)."""
    users, factors = len(time_us), dynamics.factors
    item = rng.integers(len(item_means), size=time_us.shape)
    rating = item_means[item, -1] + rng.normal(scale=noise_variance**0.5, size=time_us.shape)

    step = time_us // dynamics.step_us
    taste = rng.normal(size=(users, factors)) @ np.linalg.cholesky(dynamics.initial_covariance).T
    jolt = np.linalg.cholesky(dynamics.process_noise).T
    for now in range(step.max() + 1 if factors else 0):
        user, nth = np.nonzero(step == now)
        rating[user, nth] += np.sum(taste[user] * item_means[item[user, nth], :-1], axis=1)
        taste = taste @ dynamics.transition.T + rng.normal(size=taste.shape) @ jolt

    for variance, time_constant_us in zip(
        dynamics.bias_variances, dynamics.bias_times_us, strict=True
    ):
        bias = rng.normal(scale=variance**0.5, size=users)
        for nth, elapsed_us in enumerate(np.diff(time_us, prepend=time_us[:, :1]).T):
            kept = np.exp(-elapsed_us / time_constant_us)
            bias = kept * bias + rng.normal(scale=np.sqrt(variance * (1 - kept**2)))
            rating[:, nth] += bias

    events = Events.of(item.ravel(), time_us.ravel(), rating.ravel(), np.ones(item.size))
    return Log(events, np.arange(users + 1) * time_us.shape[1])


def train(log, *, factors, iterations=10, previous=None):
    """The service's pipeline on one part."""
    ratings = parts.training_ratings(log)
    problem = fit.Problem.measure(ratings, np.bincount(ratings.events.item), DAY_US)
    layout = parts.lay_out_part(log, before_us=np.iinfo(np.int64).max, step_us=DAY_US)

    def smooth(request):
        return [parts.smooth_part(layout, request)]

    if previous is None:
        start = fit.start_cold(problem, ratings, smooth, factors)
    else:
        start = fit.start_warm(problem, ratings, previous)
    *_, (estimate, _) = islice(fit.iterate(start, lambda e: problem.expect(e, smooth)), iterations)
    return fit.freeze(problem, estimate)
