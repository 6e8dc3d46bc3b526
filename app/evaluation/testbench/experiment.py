"""One trial: generate a world, and score every method on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from itertools import islice

import numpy as np

from app.evaluation.testbench import baselines, kalman, scores
from app.evaluation.testbench.scores import Errors
from app.evaluation.testbench.sizes import Sizes
from app.evaluation.testbench.world import Factors, generate
from app.model.arrays import Floats


class Method(StrEnum):
    BOUND = "known parameters"
    OURS = "driftrec's EM"
    PAPER_FROM_SVD = "paper's EM, SVD start"
    PAPER = "paper's EM, random V"
    TIME_SVD = "timeSVD"
    SVD = "SVD"


@dataclass(frozen=True)
class Outcome:
    errors: list[Errors]
    """After each iteration of EM; for the other methods, only the final ones."""
    path: Floats
    """(steps, factors) The first user's taste, aligned with the truth."""


@dataclass(frozen=True)
class Trial:
    outcomes: dict[Method, Outcome]
    true_path: Floats


def run_trial(
    sizes: Sizes, *, seed: int, iterations: int, on_method: Callable[[Method], None]
) -> Trial:
    """The baselines are tuned on the true tensor, which is more than they could do in practice."""
    rng = np.random.default_rng(seed)
    truth, sample = generate(sizes, rng)
    error = partial(scores.tensor_error, truth=truth)
    fits: dict[Method, Callable[[], Iterator[Factors]]] = {
        Method.BOUND: lambda: iter([kalman.known_parameters(sample, truth)]),
        Method.OURS: lambda: kalman.our_em(sample),
        Method.PAPER_FROM_SVD: lambda: kalman.papers_em(sample, baselines.singular_items(sample)),
        Method.PAPER: lambda: kalman.papers_em(sample, rng.normal(size=truth.items.shape)),
        Method.TIME_SVD: lambda: iter([baselines.tuned_time_svd(sample, error)]),
        Method.SVD: lambda: iter([baselines.tuned_svd(sample, error)]),
    }
    outcomes = {}
    for method, fit in fits.items():
        on_method(method)
        outcomes[method] = _score(islice(fit(), iterations), truth)
    return Trial(outcomes, truth.tastes[0])


def mean_errors(trials: list[Trial], method: Method) -> list[Errors]:
    """By iteration."""
    errors = np.mean([trial.outcomes[method].errors for trial in trials], axis=0)
    return [Errors(*row) for row in errors.tolist()]


def ratios_to_bound(trials: list[Trial], method: Method) -> list[float]:
    """Each trial's final tensor error, as a multiple of its bound."""
    return [
        trial.outcomes[method].errors[-1].tensor / trial.outcomes[Method.BOUND].errors[-1].tensor
        for trial in trials
    ]


def _score(fits: Iterator[Factors], truth: Factors) -> Outcome:
    errors = []
    for found in fits:
        errors.append(scores.measure(found, truth))
    return Outcome(errors, found.tastes[0] @ scores.alignment(found, truth).T)
