"""The checkpoints table. Change a user's checkpoint only together with their row."""

from collections.abc import Collection, Iterable, Sequence
from operator import attrgetter

from sqlalchemy import delete, select

from app.store.database import Transaction
from app.store.insert import Insert
from app.store.query import Query, among
from app.store.tables import checkpoints
from app.store.users import User

_FIELDS = checkpoints.c.keys()
_OF_USERS = among(checkpoints.c.user_id, "ids")
_MANY = Query(select(checkpoints).where(_OF_USERS))
_SAVE = Insert(checkpoints, "replace")
_DELETE = Query(delete(checkpoints).where(_OF_USERS))


def get_many(tx: Transaction, user_ids: Collection[str]) -> list[User]:
    """Each user as they were before their `recent` events."""
    rows = tx.all(_MANY, ids=list(user_ids)) if user_ids else []
    return [User(**dict(zip(_FIELDS, row, strict=True)), recent=b"") for row in rows]


def replace(tx: Transaction, outdated: Iterable[str], new: Sequence[User]) -> None:
    """Delete the checkpoints of the `outdated` users, and store these."""
    if gone := set(outdated).difference(user.user_id for user in new):
        tx.run(_DELETE, ids=list(gone))
    tx.insert(_SAVE, list(map(attrgetter(*_FIELDS), new)))
