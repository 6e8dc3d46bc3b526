"""The order in which a first demo compiles: serving's kernels here, and training's meanwhile."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from app.model.content.terms import ItemTerms
from app.model.first_start import first_start
from app.model.items.learned import LearnedItems
from app.model.log import Events, Log
from app.model.ratings import start
from app.model.ratings.estep import expect, lay_out
from app.model.scales import Scales
from app.service.state.warm_up import warm_up, warm_up_ratings


@contextmanager
def warmed_up(report: Callable[[float], None], *, is_rated: bool) -> Iterator[None]:
    training = [warm_up_em, warm_up_items] if is_rated else [warm_up_items]
    with first_start(report, ahead=[warm_up_ratings, *training]):
        warm_up()
        yield


def warm_up_em() -> None:
    covariates = start.item_covariates(np.ones(2, np.int64))
    expect(lay_out(_two_events(), step_us=1), start.biases_only(covariates, step_us=1))


def warm_up_items() -> None:
    LearnedItems.learn(
        _two_events(), Scales.default(), ItemTerms.blank(2), np.random.default_rng(0)
    )


def _two_events() -> Log:
    return Log(Events.of(np.arange(2), np.arange(2), np.ones(2), np.ones(2)), np.array([0, 2]))
