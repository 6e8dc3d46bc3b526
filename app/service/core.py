"""What every use case is given."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

from app.domain.values import Clock, system_clock
from app.service.state.follower import Follower
from app.service.state.serving import ServingState
from app.settings import Settings
from app.store import feed
from app.store.change_record import ChangeRecord
from app.store.database import Database, Transaction
from app.store.migrate import migrate


class Commit:
    """A write transaction, and the news that it has for every process."""

    def __init__(self, tx: Transaction, lane: int) -> None:
        self.tx, self.lane = tx, lane
        self.posted: feed.Posted | None = None

    def post(self, record: ChangeRecord) -> None:
        """Once, and after every other lock has been taken."""
        self.posted = feed.post(self.tx, self.lane, record)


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
        """When the block has ended, its writes are durable and this process shows them."""
        with self.database.write() as tx:
            yield (commit := Commit(tx, self._lane))
        if commit.posted:
            self.follower.show_own(commit.posted)
