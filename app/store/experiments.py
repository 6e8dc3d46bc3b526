"""Experiments, each user's counts in them, and each variant's sums over its users."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import orjson
from sqlalchemy import delete, func, select, tuple_

from app.domain.experiments import Experiment, Variant
from app.model.experiments import Sums
from app.store.database import Row, Transaction
from app.store.query import Query, among, given, upsert
from app.store.tables import experiment_sums, experiment_users, experiments

Subject = tuple[str, int, int]
"""A user's id, an experiment's number and a variant's position."""

_NAMED = experiments.c.name == given("name")
_ONE = Query(select(experiments).where(_NAMED))
_ALL = Query(select(experiments).order_by(experiments.c.name))
_SAVE = upsert(experiments)
_DELETE = Query(delete(experiments).where(_NAMED).returning(experiments.c.name))

_users, _sums = experiment_users.c, experiment_sums.c
_SUBJECT = (_users.user_id, _users.experiment, _users.variant)
_COUNTS = Query(select(experiment_users).where(among(_users.user_id, "users")))
_SAVE_COUNTS = upsert(experiment_users)
_DELETE_COUNTS = Query(delete(experiment_users).where(*(c == given(c.name) for c in _SUBJECT)))
_ADD_SUMS = upsert(experiment_sums, add=True)
_SUMS = Query(
    select(_sums.variant, *(func.sum(_sums[name]) for name in Sums._fields))
    .where(_sums.experiment == given("number"))
    .group_by(_sums.variant)
)
_AN_ENDED = Query(
    select(_sums.experiment).where(_sums.experiment.not_in(select(experiments.c.number))).limit(1)
)
_SOME_USERS = select(*_SUBJECT).where(_users.experiment == given("number")).limit(given("limit"))
_PRUNE_USERS = Query(
    delete(experiment_users)
    .where(tuple_(*_SUBJECT).in_(_SOME_USERS.with_for_update(skip_locked=True)))
    .returning(_users.variant)
)
_PRUNE_SUMS = Query(delete(experiment_sums).where(_sums.experiment == given("number")))


def get(tx: Transaction, name: str) -> Experiment | None:
    row = tx.first(_ONE, name=name)
    return _read(row) if row else None


def get_all(tx: Transaction) -> list[Experiment]:
    return list(map(_read, tx.all(_ALL)))


def save(tx: Transaction, experiment: Experiment) -> None:
    variants = orjson.dumps([variant._asdict() for variant in experiment.variants]).decode()
    tx.run_each(_SAVE, [(*experiment[:-1], variants)])


def remove(tx: Transaction, name: str) -> bool:
    """Returns whether there was one. Its results remain, for `prune_some`."""
    return bool(tx.all(_DELETE, name=name))


def counts(tx: Transaction, user_ids: list[str]) -> dict[Subject, tuple[int, int]]:
    """These users' impressions, and those taken."""
    return {row[:3]: row[3:] for row in tx.all(_COUNTS, users=user_ids)}


def add_counts(tx: Transaction, lane: int, changes: Mapping[Subject, Sequence[int]]) -> None:
    """Change users' counts, and the variants' sums with them. Lock the users and the lane first."""
    if not changes:
        return
    before = counts(tx, list({user_id for user_id, _, _ in changes}))
    kept, gone = [], []
    # Many users have the same counts, so each distinct pair is turned into sums only once.
    moves: defaultdict[tuple[int, int, int, int], int] = defaultdict(int)
    for subject, (more_shown, more_taken) in changes.items():
        shown, taken = before.get(subject, (0, 0))
        moves[*subject[1:], shown, taken] -= 1
        shown, taken = shown + more_shown, taken + more_taken
        if shown > 0:
            moves[*subject[1:], shown, taken] += 1
            kept.append((*subject, shown, taken))
        else:
            gone.append(subject)
    tx.run_each(_SAVE_COUNTS, sorted(kept))
    tx.run_each(_DELETE_COUNTS, gone)
    parts = defaultdict(list)
    for (number, variant, shown, taken), users in moves.items():
        parts[number, variant].append(Sums(*(users * x for x in Sums.of_user(shown, taken))))
    tx.run_each(_ADD_SUMS, [(*key, lane, *map(float, Sums.total(parts[key]))) for key in parts])


def sums(tx: Transaction, experiment: Experiment) -> list[Sums]:
    """For each variant, in order."""
    found = {variant: Sums(*row) for variant, *row in tx.all(_SUMS, number=experiment.number)}
    return [found.get(position, Sums()) for position in range(len(experiment.variants))]


def prune_some(tx: Transaction, limit: int) -> int:
    """Delete some results of an experiment that has ended. Returns 0 once there are none."""
    if (ended := tx.first(_AN_ENDED)) is None:
        return 0
    if count := len(tx.all(_PRUNE_USERS, number=ended[0], limit=limit)):
        return count
    tx.run(_PRUNE_SUMS, number=ended[0])
    return 1


def _read(row: Row) -> Experiment:
    *fields, variants = row
    return Experiment._make((*fields, [Variant(**each) for each in orjson.loads(variants)]))
