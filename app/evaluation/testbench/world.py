"""The paper's generator."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from app.domain.values import DAY_US
from app.evaluation.testbench.sizes import Sizes
from app.model.arrays import Floats, Ints
from app.model.log import Events
from app.model.ratings.dynamics import Dynamics, Motion
from app.model.ratings.gaps import across

STEP_US = DAY_US


@dataclass(frozen=True)
class Sample:
    """What a method is shown: ratings at steps 1 to `sizes.steps`."""

    sizes: Sizes
    user: Ints
    item: Ints
    step: Ints
    rating: Floats

    @property
    def events(self) -> Events:
        return Events.of(self.item, self.step * STEP_US, self.rating, np.ones(len(self.item)))


@dataclass(frozen=True)
class Factors:
    """A preference tensor, true or estimated: taste · item, plus any biases."""

    tastes: Floats
    """(users, steps, factors)"""
    items: Floats
    """(items, factors)"""
    dynamics: Dynamics | None = None
    noise_variance: float = np.nan
    user_biases: Floats | float = 0.0
    """(users, steps)"""
    item_biases: Floats | float = 0.0


def generate(sizes: Sizes, rng: np.random.Generator) -> tuple[Factors, Sample]:
    dynamics = papers_dynamics(sizes, _transition(sizes, rng), sizes.process_variance)
    items = rng.normal(size=(sizes.items, sizes.factors))
    path = [rng.normal(size=(sizes.users, sizes.factors))]
    for _ in range(sizes.steps):
        path.append(rng.normal(path[-1] @ dynamics.transition.T, sizes.process_variance**0.5))
    tastes = np.stack(path, axis=1)

    user = rng.integers(sizes.users, size=sizes.ratings)
    item = rng.integers(sizes.items, size=sizes.ratings)
    step = rng.integers(sizes.steps, size=sizes.ratings) + 1
    rating = rng.normal(np.vecdot(tastes[user, step], items[item]), sizes.noise_variance**0.5)
    truth = Factors(tastes[:, 1:], items, dynamics, sizes.noise_variance)
    return truth, Sample(sizes, user, item, step, rating)


def papers_dynamics(sizes: Sizes, transition: Floats, process_variance: float) -> Dynamics:
    identity, none = np.eye(sizes.factors), np.zeros(0)
    noise = process_variance * identity
    return Dynamics(transition, noise, identity, none, none, STEP_US, sizes.steps)


def _transition(sizes: Sizes, rng: np.random.Generator) -> Floats:
    """The identity mixed with a random matrix, scaled so that taste's power averages one."""
    identity = np.eye(sizes.factors)
    mixed = (1 - sizes.mix) * identity + sizes.mix * rng.normal(size=identity.shape)
    mixed /= np.abs(np.linalg.eigvals(mixed)).max()

    def excess_power(scale: float) -> float:
        step = Motion(scale * mixed, sizes.process_variance * identity)
        transition, noise = across(step, np.arange(sizes.steps) + 1)
        return float(np.mean(np.diagonal(transition @ transition.mT + noise, 0, 1, 2))) - 1

    # The strongest factor alone has all the power by the last step at this scale.
    too_strong = (sizes.factors * sizes.steps) ** (0.5 / sizes.steps)
    return np.asarray(brentq(excess_power, 0, too_strong) * mixed)
