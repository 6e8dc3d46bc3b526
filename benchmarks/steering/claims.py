"""A claim holds if a paired difference is two standard errors clear of zero."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

HEAD = "| figure | with | without | difference | claim | holds |\n|" + "---|" * 6


class Comparison(NamedTuple):
    figure: str
    steered: ArrayLike
    plain: ArrayLike
    claim: Literal["lower", "higher", "the same"] | None = None

    @property
    def holds(self) -> bool:
        differences = np.subtract(self.steered, self.plain)
        mean, error = _mean_and_error(differences)
        return {
            "lower": mean < -2 * error,
            "higher": mean > 2 * error,
            "the same": not differences.any(),
            None: True,
        }[self.claim]

    def __str__(self) -> str:
        samples = self.steered, self.plain, np.subtract(self.steered, self.plain)
        figures = ["{:.4g} ± {:.2g}".format(*_mean_and_error(sample)) for sample in samples]
        verdict = [self.claim, "yes" if self.holds else "**no**"] if self.claim else ["", ""]
        return f"| {' | '.join([self.figure, *figures, *verdict])} |"


def _mean_and_error(sample: ArrayLike) -> tuple[float, float]:
    values = np.asarray(sample, float)
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(values.size))
