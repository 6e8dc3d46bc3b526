"""Keeps a process's `ServingState` in step with the database."""

import logging
import threading
from contextlib import suppress
from typing import NamedTuple

from app.domain.errors import UnavailableError
from app.service.state.serving import ServingState
from app.store import feed, models
from app.store.database import Database
from app.store.timeline import RewoundError, Timeline

POLL_S = 0.2

_log = logging.getLogger(__name__)


class Loaded(NamedTuple):
    """A serving state, the stored model that it came from, and the commits that it has seen."""

    serving: ServingState
    model: models.ModelKey
    timeline: Timeline


class Follower:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._loaded: Loaded | None = None
        self._changing = threading.Lock()
        self._loading = threading.Lock()

    @property
    def serving(self) -> ServingState:
        """The current state. Read it once per request, so that the request uses a single model."""
        return self.loaded.serving

    @property
    def loaded(self) -> Loaded:
        return self._loaded or self._reload(None)

    def catch_up(self) -> ServingState:
        """Apply everything that has been committed so far, and return the serving state."""
        with self._database.read() as tx:
            model, marks = models.active(tx), feed.marks(tx)
        loaded = self._loaded
        if loaded is None or loaded.model != model:
            return self._reload(loaded).serving
        serving, ends = loaded.serving, [mark.position for mark in marks]
        is_current = loaded.timeline.marks == marks and serving.cursor == ends
        return serving if is_current else self._follow()

    def apply_own_commit(self, receipt: feed.Receipt) -> None:
        """Apply this process's own commit, before it is acknowledged."""
        posted = receipt.posted
        with self._changing:
            if self._loaded is None:
                return
            serving, _, timeline = self._loaded
            is_next = (
                timeline.marks[posted.lane] == receipt.before
                and serving.cursor[posted.lane] == receipt.before.position
            )
            if is_next and not len(posted.record.changed_items):
                serving.apply(posted)
                timeline.marks[posted.lane] = receipt.after
                return
        with suppress(UnavailableError):  # the commit stands, and the next poll will apply it
            self._follow()

    def _follow(self) -> ServingState:
        with self._changing:
            loaded = self._loaded
            assert loaded is not None
            if self._read_feed(loaded):
                return loaded.serving
        return self._reload(loaded).serving

    def _read_feed(self, loaded: Loaded) -> bool:
        """Apply new commits. Returns false if a pruned feed or lost commits force a reload."""
        with self._database.snapshot() as tx:
            try:
                loaded.timeline.check(tx)
                loaded.serving.follow(tx)
            except (feed.PrunedError, RewoundError) as error:
                _log.info("reloading the model and the catalogue: %r", error)
                return False
        return True

    def _reload(self, old: Loaded | None) -> Loaded:
        """Replace `old` with a state loaded from the database. Meanwhile `old` goes on serving."""
        with self._loading:
            while self._loaded is old:
                with self._database.snapshot() as tx:
                    new = Loaded(ServingState.load(tx), models.active(tx), Timeline())
                    new.timeline.check(tx)
                with self._changing:
                    if self._read_feed(new):
                        self._loaded = new
                        return new
        self.catch_up()
        return self.loaded

    def poll(self, stop: threading.Event) -> None:
        """Until `stop`, pick up other processes' commits and any newly activated model."""
        last_error = None
        while not stop.wait(POLL_S):
            try:
                self.catch_up()
                last_error = None
            except Exception as error:
                if str(error) != last_error:
                    is_bug = not isinstance(error, UnavailableError)
                    _log.warning("cannot follow the database: %s", error, exc_info=is_bug)
                last_error = str(error)
