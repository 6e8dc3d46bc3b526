"""The experiment's sizes. The command reads its defaults here, so this imports no numerics."""

from typing import NamedTuple


class Sizes(NamedTuple):
    """The defaults are the paper's. Its other two variances, of V and of the first taste, are 1."""

    users: int = 500
    items: int = 500
    steps: int = 20
    factors: int = 5
    process_variance: float = 0.05
    noise_variance: float = 0.1
    sampling: float = 0.005
    """The share of the preference tensor that is observed."""
    mix: float = 0.1
    """The random matrix's weight in A, beside the identity's. The paper does not give its own."""

    @property
    def ratings(self) -> int:
        return round(self.sampling * self.users * self.items * self.steps)

    def fault(self) -> str | None:
        """Why no experiment can have these sizes, if none can."""
        if not 1e-6 <= self.process_variance < 1:
            return "the process variance must be from 1e-6 to below 1, the power of a taste"
        if not 1e-6 <= self.noise_variance <= 1e6:
            return "the noise variance must be from 1e-6 to 1e6"
        if not 0 <= self.mix <= 1:
            return "the mix must be from 0 to 1"
        if not 0 < self.sampling <= 1:
            return "the sampling must be above 0 and at most 1"
        if min(self.users, self.items, self.ratings) <= self.factors:
            return (
                f"{self.factors} factors need more users, items and ratings than that, "
                f"not {self.users}, {self.items} and {self.ratings}"
            )
        return None
