"""Cuts each choice down to its 30 best items, for a second fit of the weights.

Most of the likelihood lies in items that no list will show. The second fit spends the weights on
the order that users see.
"""

import numpy as np

from app.model.arrays import Floats
from app.model.ranking.choices import ABSENT, Choices

TOP = 30
EMPHASIS, UNTIMED_EMPHASIS = 5.0, 50.0
"""How much more a choice counts here than in the first fit. The future differs from the tail, so
the first fit's breadth is worth keeping; without times, the held-out items are like any others."""
_WIDTH = 40
_IDEAL_GAINS = np.cumsum(1 / np.log2(np.arange(2, 12)))


def top_choices(choices: Choices, weights: Floats, emphasis: float) -> Choices:
    """The choices that have a hit among their `TOP` best, each hit weighted as in nDCG@10."""
    scores = np.where(choices.log_count > ABSENT, choices.scores(weights), -np.inf)
    best = np.argsort(-scores, axis=1)[:, :_WIDTH]
    log_count = np.take_along_axis(choices.log_count, best, 1)
    counts = np.exp(log_count)
    inside = np.cumsum(counts, axis=1) - counts < TOP
    chosen = np.take_along_axis(choices.chosen, best, 1) * inside
    share, liked = chosen.sum(axis=1), choices.liked_count
    gain = share * liked / _IDEAL_GAINS[np.minimum(liked, len(_IDEAL_GAINS)).astype(int) - 1]
    hit = np.flatnonzero(share)
    return Choices(
        np.take_along_axis(choices.features[hit], best[hit, None], 2),
        np.where(inside, log_count, ABSENT)[hit],
        chosen[hit] / share[hit, None],
        choices.shares[hit],
        emphasis * (choices.importance * gain)[hit],
        liked[hit],
    )
