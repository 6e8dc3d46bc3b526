"""`Service`: the settings, clock, database and serving state that every use case works with."""

import copy
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from app.domain.values import Clock, system_clock
from app.service.state.follower import Follower
from app.service.state.serving import ServingState
from app.settings import Settings
from app.store import feed, models
from app.store.change_record import ChangeRecord
from app.store.database import Database, Transaction
from app.store.migrate import migrate
from app.store.timeline import Timeline


class Commit:
    """A write transaction, and the change record that it posts to the feed."""

    def __init__(self, tx: Transaction, lane: int, settings: Settings) -> None:
        self.tx, self.lane, self.settings = tx, lane, settings
        self.receipt: feed.Receipt | None = None

    def post(self, record: ChangeRecord) -> None:
        """Add the record to the feed. It locks a lane, so call it once, after the other locks."""
        self.receipt = feed.post(self.tx, self.lane, record)


class Service:
    def __init__(
        self, settings: Settings, clock: Clock = system_clock, *, durable: bool = True
    ) -> None:
        self.settings, self.clock = settings, clock
        self.database = Database(settings.database_url.get_secret_value(), durable=durable)
        migrate(self.database)
        self.follower = Follower(self.database)
        self._lane = 0 if self.database.is_sqlite else secrets.randbelow(feed.LANES)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.database.close()

    @property
    def serving(self) -> ServingState:
        return self.follower.serving

    @contextmanager
    def commit(self) -> Iterator[Commit]:
        """A write transaction. Once durable, what it posted is applied to the serving state."""
        with self.database.write() as tx:
            yield (commit := Commit(tx, self._lane, self.settings))
        if commit.receipt:
            self.follower.apply_own_commit(commit.receipt)

    @contextmanager
    def commit_with_model(self) -> Iterator[tuple[Commit, ServingState]]:
        """A commit for storing users' states, and the serving state to compute them with.

        The state's model is still stored, though it may no longer be the active one. Its item
        numbers may predate a failover: look up any that you store, in the transaction.
        """
        while True:
            serving, model, _ = self.follower.loaded
            with self.commit() as commit:
                if models.exists(commit.tx, model):
                    yield commit, serving
                    return
            self.follower.catch_up()

    def on_timeline(self, timeline: Timeline) -> Self:
        """A copy for a long task. If the database loses anything that the task has read, its next
        snapshot or write raises `RewoundError`."""
        service = copy.copy(self)
        service.database = self.database.checked(timeline.check)
        return service
