"""Starting, ending and reading experiments."""

import secrets
from typing import Any, Literal

from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError, NotFoundError
from app.domain.experiments import Experiment, Variant
from app.domain.values import format_time
from app.model.experiments import Sums, difference_interval, is_split_wrong
from app.service.core import Service
from app.service.lists import recommend
from app.service.lists.options import ListOptions, option_fields
from app.store import experiments, models
from app.store.database import Transaction

_SHARES_TOLERANCE = 0.011
"""So that three shares of 0.33 will do."""

Verdict = Literal["baseline", "too_few_users", "undecided", "better", "worse"]


class VariantView(TypedDict):
    share: float
    options: dict[str, Any]


class Interval(TypedDict):
    low: float
    high: float


class VariantResult(TypedDict):
    """`rate` is the share of lists taken, with no user counting for more than 30 lists.
    `difference` is from the first variant's rate. Its 95% `interval` holds however often you look,
    and is null while there are too few users."""

    users: int
    impressions: int
    taken: int
    rate: float | None
    difference: float | None
    interval: Interval | None
    verdict: Verdict


class ExperimentView(TypedDict):
    """`split_mismatch` says that users are not split as the shares ask, so that the results
    cannot be trusted. `warnings` has that and any want of users in words."""

    name: str
    started_at: str
    variants: dict[str, VariantView]
    results: dict[str, VariantResult]
    split_mismatch: bool
    warnings: list[str]


class ExperimentList(TypedDict):
    experiments: list[ExperimentView]


def put(service: Service, name: str, variants: list[Variant]) -> tuple[ExperimentView, bool]:
    """Also returns whether the name is new. Any change starts the results again from nothing."""
    _check(service, variants)
    with service.database.write() as tx:
        models.get_control(tx, lock=True)  # or two equal requests could both start it
        experiment = old = experiments.get(tx, name)
        if experiment is None or experiment.variants != variants:
            number, secret = secrets.randbits(63), secrets.token_bytes(32)
            experiment = Experiment(name, number, secret, service.clock(), variants)
            experiments.save(tx, experiment)
        return _view(tx, experiment), old is None


def _check(service: Service, variants: list[Variant]) -> None:
    if abs(sum(variant.share for variant in variants) - 1) > _SHARES_TOLERANCE:
        raise InvalidInputError("variants: the shares must add up to 1")
    for variant in variants:
        try:  # what a list would refuse is refused now, and not on the site's pages
            recommend.trending(service, ListOptions(**option_fields(variant.options)))
        except InvalidInputError as error:
            raise InvalidInputError(f"variants.{variant.name}.options.{error}") from None


def get(service: Service, name: str) -> ExperimentView:
    with service.database.snapshot() as tx:
        if (experiment := experiments.get(tx, name)) is None:
            raise _no_such_experiment(name)
        return _view(tx, experiment)


def list_all(service: Service) -> ExperimentList:
    with service.database.snapshot() as tx:
        return ExperimentList(experiments=[_view(tx, each) for each in experiments.get_all(tx)])


def delete(service: Service, name: str) -> None:
    with service.database.write() as tx:
        if not experiments.remove(tx, name):
            raise _no_such_experiment(name)


def _no_such_experiment(name: str) -> NotFoundError:
    return NotFoundError(f"name: no experiment has the name {name!r}")


def _view(tx: Transaction, experiment: Experiment) -> ExperimentView:
    variants, sums = experiment.variants, experiments.sums(tx, experiment)
    results = {variant.name: _result(sums, position) for position, variant in enumerate(variants)}
    mismatch = is_split_wrong([each.users for each in sums], [each.share for each in variants])
    warnings = [
        f"There are too few users to tell {name!r} from {variants[0].name!r}."
        for name, result in results.items()
        if result["verdict"] == "too_few_users"
    ]
    if mismatch:
        warnings.append(
            "Users are not split as the shares ask, so the results cannot be trusted. "
            "Check that the site reports every variant's lists alike."
        )
    return ExperimentView(
        name=experiment.name,
        started_at=format_time(experiment.started_us),
        variants={
            each.name: VariantView(share=each.share, options=each.options) for each in variants
        },
        results=results,
        split_mismatch=mismatch,
        warnings=warnings,
    )


def _result(sums: list[Sums], position: int) -> VariantResult:
    first, own = sums[0], sums[position]
    result = VariantResult(
        users=round(own.users),
        impressions=round(own.impressions),
        taken=round(own.taken),
        rate=own.rate if own.users else None,
        difference=own.rate - first.rate if position and own.users and first.users else None,
        interval=None,
        verdict="too_few_users" if position else "baseline",
    )
    if position and (interval := difference_interval(first, own, comparisons=len(sums) - 1)):
        low, high = interval
        result["interval"] = Interval(low=low, high=high)
        result["verdict"] = "better" if low > 0 else "worse" if high < 0 else "undecided"
    return result
