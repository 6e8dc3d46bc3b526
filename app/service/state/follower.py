"""Keeps a process's `Live` in step with the database."""

import logging
import threading
from contextlib import suppress

from app.domain.errors import UnavailableError
from app.service.state.serving import ServingState
from app.store import feed, models
from app.store.database import Database

POLL_S = 0.2

_log = logging.getLogger(__name__)


class Follower:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._live: ServingState | None = None
        self._changing = threading.Lock()
        self._loading = threading.Lock()

    @property
    def serving(self) -> ServingState:
        """Take it once for a request, so that old states never meet new item vectors."""
        return self._live or self.catch_up()

    def catch_up(self) -> ServingState:
        """Afterwards, this process shows everything that was committed before."""
        with self._database.read() as tx:
            version, ends = models.get_control(tx).active_version, feed.ends(tx)
        serving = self._live
        if serving is None or serving.version != version:
            return self._replace(serving)
        return serving if serving.cursor == ends else self._follow()

    def show_own(self, posted: feed.Posted) -> None:
        """Called between a commit and its acknowledgement."""
        with self._changing:
            serving = self._live
            if serving is None or serving.cursor[posted.lane] >= posted.position:
                return
            is_next = serving.cursor[posted.lane] == posted.position - 1
            if is_next and not len(posted.record.changed_items):
                serving.apply(posted)
                return
        with suppress(UnavailableError):  # the commit stands, and the next poll will show it
            self._follow()

    def _follow(self) -> ServingState:
        with self._changing, self._database.snapshot() as tx:
            serving = self._live
            assert serving is not None
            with suppress(feed.PrunedError):
                serving.follow(tx)
                return serving
        return self._replace(serving)

    def _replace(self, old: ServingState | None) -> ServingState:
        """Loading takes a while, during which the old model serves and takes writes."""
        with self._loading:
            if self._live is old:
                with self._database.snapshot() as tx:
                    new = ServingState.load(tx)
                with self._changing, self._database.snapshot() as tx, suppress(feed.PrunedError):
                    new.follow(tx)
                    self._live = new
                    return new
        return self.catch_up()

    def poll(self, stop: threading.Event) -> None:
        last_trouble = None
        while not stop.wait(POLL_S):
            try:
                self.catch_up()
                last_trouble = None
            except Exception as error:
                if str(error) != last_trouble:
                    is_bug = not isinstance(error, UnavailableError)
                    _log.warning("cannot follow the database: %s", error, exc_info=is_bug)
                last_trouble = str(error)
