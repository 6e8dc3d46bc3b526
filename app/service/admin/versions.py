"""Model versions: what each has learned, and rolling back to one."""

from typing import cast

from typing_extensions import TypedDict

from app.domain.errors import NotFoundError
from app.domain.values import format_time
from app.service.core import Service
from app.store import models


class Offset(TypedDict):
    """One of a user's offsets. `time_constant_s` is null for the one that lasts."""

    variance: float
    time_constant_s: float | None


class Variances(TypedDict):
    """The paper's three: of a new user's taste, of one step's drift, and of a rating's noise."""

    initial: float
    process: float
    noise: float


class RatingParameters(TypedDict):
    """`transition` is the paper's A, for one step. Variances are shares of `rating_sd` squared."""

    factors: int
    step_s: float
    transition: list[list[float]]
    eigenvalue_moduli: list[float]
    variances: Variances
    offsets: list[Offset]
    item_drift: float
    rating_mean: float
    rating_sd: float


class Summary(TypedDict):
    """`ratings` is null if the log had no ratings that differ. `validation` is on the newest 15%
    of the log, for a rating model fitted without it, to which the first `validation_iterations`
    of `objective` belong. Its `log_loss` is the ranker's, whose weights were fitted there. Until
    5% of the log has changed, later versions keep these figures, and those weights."""

    events: int
    users: int
    items: int
    warm_start: bool
    training_s: float
    objective: list[float]
    validation_iterations: int
    validation: dict[str, float]
    ratings: RatingParameters | None
    ranker_weights: dict[str, float]


class VersionView(Summary):
    version: int
    active: bool
    created_at: str


class VersionList(TypedDict):
    """Newest first. `schedule_held` is true after a rollback, until a retrain is asked for."""

    active_version: int
    schedule_held: bool
    models: list[VersionView]


def list_all(service: Service) -> VersionList:
    with service.database.snapshot() as tx:
        (active, held), found = models.get_control(tx), models.versions(tx)
    views = [
        VersionView(
            version=entry.version,
            active=entry.version == active,
            created_at=format_time(entry.created_us),
            **cast(Summary, entry.summary),
        )
        for entry in found
    ]
    return VersionList(active_version=active, schedule_held=held, models=views)


def get(service: Service, version: int) -> VersionView:
    for view in list_all(service)["models"]:
        if view["version"] == version:
            return view
    raise _no_such_version(version)


def activate(service: Service, version: int) -> VersionView:
    """Going back to an older version holds the schedule, which would otherwise undo it."""
    with service.database.write() as tx:
        models.get_control(tx, lock=True)
        kept = [entry.version for entry in models.versions(tx)]
        if version not in kept:
            raise _no_such_version(version)
        models.set_control(tx, models.Control(version, schedule_held=version != max(kept)))
    service.follower.catch_up()
    return get(service, version)


def _no_such_version(version: int) -> NotFoundError:
    return NotFoundError(f"version: there is no model {version}")
