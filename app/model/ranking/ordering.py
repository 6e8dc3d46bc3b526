"""The weights of an `ordered` list: those of `placing`, and one for the ranker's own score."""

from typing import NamedTuple, Self

import numpy as np

from app.model.arrays import Floats
from app.model.features.context import Context
from app.model.ranking import placing
from app.model.ranking.placing import Offer


class Ordering(NamedTuple):
    of_score: float
    by_feature: dict[str, Floats]
    """(segments,) for each. One that is missing has its default."""
    lists: int
    """How many of the site's own lists the fit had."""

    @classmethod
    def default(cls) -> Self:
        return cls(0.5, {}, 0)

    def scores(self, offer: Offer, context: Context, own_scores: Floats) -> Floats:
        """(entries,) The log-odds of being taken first from this list."""
        shares, columns = placing.describe(offer, context.items.scales, context.items.dislike_below)
        weights = [
            np.sum(shares * self.by_feature.get(f.name, f.default)) for f in placing.FEATURES
        ]
        return np.asarray(self.of_score * own_scores + weights @ columns)
