"""Which items a user is likely to take up and like: a conditional logit over a few signals."""

from app.model.ranking.fit import RankerFit, fit_ranker
from app.model.ranking.interest import Interest, absorb
from app.model.ranking.ranker import Ranker, RatingTerms
from app.model.ranking.scorer import Scorer
from app.model.ranking.trends import Trends, count_trends

__all__ = [
    "Interest",
    "Ranker",
    "RankerFit",
    "RatingTerms",
    "Scorer",
    "Trends",
    "absorb",
    "count_trends",
    "fit_ranker",
]
