"""The choices as the top of a list meets them.

Most of the likelihood lies in items that no list will show. A second fit on the first one's best
items spends the weights on the order that users see.
"""

import numpy as np

from app.model.arrays import Floats, Ints
from app.model.ranking.candidates import ABSENT
from app.model.ranking.logit import Choices

HEAD = 30
EMPHASIS = 5.0
"""How much more a choice counts here than in the first fit."""
_WIDTH = 48
_IDEAL_GAINS = np.cumsum(1 / np.log2(np.arange(2, 12)))


def head_of(choices: Choices, weights: Floats, liked_counts: Ints) -> Choices:
    """The choices among each visit's `HEAD` best items, each hit counting as it does in nDCG@10."""
    scores = np.where(choices.log_count > ABSENT, choices.scores(weights), -np.inf)
    best = np.argsort(-scores, axis=1)[:, :_WIDTH]
    log_count = np.take_along_axis(choices.log_count, best, 1)
    counts = np.exp(log_count)
    inside = np.cumsum(counts, axis=1) - counts < HEAD
    chosen = np.take_along_axis(choices.chosen, best, 1) * inside
    share = chosen.sum(axis=1)
    gain = share * liked_counts / _IDEAL_GAINS[np.minimum(liked_counts, len(_IDEAL_GAINS)) - 1]
    hit = np.flatnonzero(share)
    return Choices(
        np.take_along_axis(choices.signals[hit], best[hit, None], 2),
        np.where(inside, log_count, ABSENT)[hit],
        chosen[hit] / share[hit, None],
        choices.situation[hit],
        EMPHASIS * (choices.importance * gain)[hit],
    )
