"""After a new model, replays the users who are likely to come back, so that requests need not.

Those are the users whose events have changed since they were last swept, and those with a long
history. An idle user's row is left alone: a read replays it in memory, and their next event
stores a new state.
"""

from collections.abc import Iterator

from app.service.core import Service
from app.service.state.checkpoints import LONG_HISTORY, replay
from app.store import checkpoints, events, models, users
from app.store.database import Transaction
from app.store.users import User

_PAGE_USERS = 150
_GROUP_EVENTS = 20_000


def sweep(service: Service) -> Iterator[int]:
    """Yields after each small transaction how many users it took. Safe to abandon."""
    database, model = service.database, None
    with database.read() as tx:
        version = models.get_control(tx).active_version
    for min_events in (LONG_HISTORY, 0):  # first those whom a request would wait for longest
        after = ""
        while True:
            with database.snapshot() as tx:
                if models.get_control(tx).active_version != version:
                    return
                due = users.sweep_page(
                    tx, version=version, min_events=min_events, after=after, limit=_PAGE_USERS
                )
                if not due:
                    break
                group = next(users.in_groups(due, _GROUP_EVENTS))
                histories = events.histories(tx, [user.user_id for user in group])
                model = model or models.load(tx, version)[0]
            replayed, _, made = replay(model, version, histories, {})
            rows = [_swept(new, old.revision) for new, old in zip(replayed, group, strict=True)]
            with database.write() as tx:
                _save(tx, rows, made)
            after = group[-1].user_id
            yield len(group)


def _swept(user: User, revision: int) -> User:
    """The row to store, marked for the next sweep only if its history is long or no model is
    trained yet. That way the first trained model sweeps everybody."""
    again = user.event_count >= LONG_HISTORY or user.model_version == models.UNTRAINED
    return user._replace(revision=revision, wants_sweep=again)


def _save(tx: Transaction, rows: list[User], made: list[User]) -> None:
    """Passes over the users whose events have changed meanwhile."""
    unchanged = users.lock_unchanged(tx, rows)
    users.save(tx, [user for user in rows if user.user_id in unchanged])
    checkpoints.replace(tx, unchanged, [user for user in made if user.user_id in unchanged])
