"""How a user's state moves between ratings.

The state is their taste followed by their biases. Taste takes one step of the paper's
`x ← A x + w` each time the clock passes a multiple of `step_us`. Each bias is an
Ornstein-Uhlenbeck process: it fades in continuous time and keeps a constant variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from app.model.arrays import Floats, Ints
from app.model.ratings.kernels.matrices import pad, padded_width


class Motion(NamedTuple):
    """A move `x ← transition @ x + N(0, noise)`, or a stack of them."""

    transition: Floats
    noise: Floats

    def then(self, later: "Motion") -> "Motion":
        return Motion(
            later.transition @ self.transition,
            later.transition @ self.noise @ later.transition.mT + later.noise,
        )


class PaddedDynamics(NamedTuple):
    """`Dynamics` as kernels read it. Entry `k` of a stack spans 2**k steps."""

    transitions: Floats
    transposed: Floats
    noises: Floats
    initial_covariance: Floats
    bias_variances: Floats
    bias_rates_per_us: Floats
    factors: int
    step_us: int
    horizon_steps: int
    max_power: float
    known_gap_steps: float


@dataclass(frozen=True)
class Dynamics:
    transition: Floats
    """(factors, factors) The paper's A."""
    process_noise: Floats
    """(factors, factors) The paper's Q."""
    initial_covariance: Floats
    """(factors, factors) Of taste at a user's first rating."""
    bias_variances: Floats
    """(biases,)"""
    bias_times_us: Floats
    """(biases,) Time constants; infinite for a bias that lasts."""
    step_us: int
    horizon_steps: int
    """A longer gap counts as this long. Nothing says how A behaves past the gaps it was learned
    from, and its powers may vanish or explode there."""
    max_power: float = np.inf
    """Bounds a forecast taste's expected squared length: A may have eigenvalues above one."""
    known_gap_steps: float = np.inf
    """Training saw few longer gaps, so over one taste may change in any way: see `renewal`."""

    @property
    def factors(self) -> int:
        return len(self.transition)

    @property
    def size(self) -> int:
        return self.factors + len(self.bias_variances)

    @property
    def prior_covariance(self) -> Floats:
        return np.asarray(block_diag(self.initial_covariance, np.diag(self.bias_variances)))

    def renewal(self, steps: Ints | int) -> Floats:
        """The share of the initial covariance that a gap adds. Without it, the ratings of someone
        who comes back changed would be taken for outliers."""
        return np.maximum(1 - self.known_gap_steps / np.maximum(steps, 1), 0)

    def doublings(self) -> list[Motion]:
        """Taste's motion over 1, 2, 4, ... steps, which make up any gap up to the horizon."""
        motions = [Motion(self.transition, self.process_noise)]
        while len(motions) < self.horizon_steps.bit_length():
            motions.append(motions[-1].then(motions[-1]))
        return motions

    def pad_motions(self, taste: Motion) -> tuple[Floats, Floats, Floats]:
        """Transitions, their transposes, and noises, that leave the biases as they are."""
        width, biases = padded_width(self.size), np.arange(self.factors, self.size)
        transitions = pad(taste.transition, width)
        transitions[:, biases, biases] = 1.0
        return transitions, transitions.mT.copy(), pad(taste.noise, width)

    @cached_property
    def padded(self) -> PaddedDynamics:
        width = padded_width(self.size)
        stacked = Motion(*map(np.array, zip(*self.doublings(), strict=True)))
        return PaddedDynamics(
            *self.pad_motions(stacked),
            pad(self.prior_covariance, width),
            self.bias_variances,
            1 / self.bias_times_us,
            self.factors,
            self.step_us,
            self.horizon_steps,
            self.max_power,
            self.known_gap_steps,
        )
