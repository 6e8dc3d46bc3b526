"""Replays the users whose stored state is of another model, so that requests need not."""

from collections.abc import Iterator

from app.service.core import Service
from app.service.state.user_state import advance
from app.store import events, models, users

_PAGE_USERS = 150
_GROUP_EVENTS = 20_000


def sweep(service: Service) -> Iterator[int]:
    """Yields after each small transaction how many users it took. Safe to abandon."""
    database, after, model = service.database, "", None
    with database.read() as tx:
        version = models.get_control(tx).active_version
    while True:
        with database.snapshot() as tx:
            if models.get_control(tx).active_version != version:
                return
            stale = users.stale_page(tx, version=version, after=after, limit=_PAGE_USERS)
            if not stale:
                return
            group = next(users.in_groups(stale, _GROUP_EVENTS))
            histories = events.histories(tx, [user.user_id for user in group])
            model = model or models.load(tx, version)[0]
        replayed = advance(model, version, histories, {}).users
        rows = [
            new._replace(revision=old.revision) for new, old in zip(replayed, group, strict=True)
        ]
        with database.write() as tx:
            users.save_states(tx, rows)
        after = group[-1].user_id
        yield len(group)
