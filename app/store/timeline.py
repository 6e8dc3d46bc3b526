"""Detects a database that has gone back in time, as after a restore or a failover to a standby.

Such a database reuses feed positions, item numbers and model versions, so comparing those cannot
reveal it. Instead each commit has a random stamp, and a process checks that the last commits it saw
are still there.
"""

from app.domain.errors import UnavailableError
from app.store import feed, models
from app.store.database import Transaction


class RewoundError(UnavailableError):
    """The database lacks something that was read from it. Start again from what it holds now."""

    def __init__(self) -> None:
        super().__init__("the database is unavailable: it no longer holds what was read from it")


class Timeline:
    """The newest commits, and the active model, that a series of transactions has seen."""

    def __init__(self) -> None:
        self.marks: list[feed.Mark] = []
        self._model = models.ModelKey(models.UNTRAINED, None)

    def check(self, tx: Transaction) -> None:
        """Raise `RewoundError` if `tx` lacks what was seen before; else record what it sees.

        Call it first in the transaction, so that a snapshot is no older than what was seen.
        """
        marks, model = feed.marks(tx), models.active(tx)
        for lane, (seen, last) in enumerate(zip(self.marks, marks, strict=False)):
            if seen != last and not feed.is_continued(tx, lane, seen):
                raise RewoundError
        if model != self._model and not models.exists(tx, self._model):
            raise RewoundError
        self.marks, self._model = marks, model
