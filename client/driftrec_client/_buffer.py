"""Records without waiting: a thread sends events and impressions in batches."""

import atexit
import logging
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice
from typing import Any, Self, Unpack

from driftrec_client._call import pause_s
from driftrec_client._clients import Client
from driftrec_client._errors import DriftrecError, InvalidInputError, UnavailableError
from driftrec_client._records import Record, identified, impressions_of, timed, timed_impressions
from driftrec_client.schemas import Id, ItemList, NewEvent, NewImpression

_MAX_BATCH = 10_000  # the service's limit
_TRIES_ON_500 = 4  # a fault that these records cause must not hold up the others for ever

_log = logging.getLogger("driftrec_client")
_open: "set[Buffer]" = set()


def _log_failure(records: list[Record], error: DriftrecError) -> None:
    _log.error("%d records were not sent to driftrec: %s", len(records), error)


class Buffer:
    """Holds up to `capacity` records in memory, and sends them `interval` seconds later at most.

    Each record ends in one call: of `on_sent` once the service has committed it, or else of
    `on_failed`. While the service is away, the buffer keeps trying. It is closed when the
    interpreter exits; what it holds is lost if the process is killed. Other options are `Client`'s.
    """

    def __init__(
        self,
        url: str,
        key: str | None = None,
        *,
        batch_size: int = 1000,
        interval: float = 1,
        capacity: int = 100_000,
        on_sent: Callable[[list[Record]], object] = lambda records: None,
        on_failed: Callable[[list[Record], DriftrecError], object] = _log_failure,
        **options: Any,
    ) -> None:
        if not 1 <= batch_size <= _MAX_BATCH:
            raise ValueError(f"batch_size must be from 1 to {_MAX_BATCH:,}")
        if capacity < 1:
            raise ValueError("capacity must be at least 1")
        self._connect = partial(Client, url, key, **{"retries": 0} | options)
        self._connect().close()  # a wrong option raises here, and not in the thread
        self._batch_size, self._interval_s, self._capacity = batch_size, interval, capacity
        self._on_sent, self._on_failed = on_sent, on_failed
        self._start_empty()
        _open.add(self)

    def _start_empty(self) -> None:
        self._held: OrderedDict[int, Record] = OrderedDict()  # by serial number, until settled
        self._added = self._urgent_below = 0
        self._is_closed = False
        self._changed, self._settling = threading.Condition(), threading.RLock()
        self._sender = threading.Thread(target=self._run, name="driftrec-buffer", daemon=True)

    def record_event(self, **event: Unpack[NewEvent]) -> None:
        """Like the other `record_` methods, it takes what `Client`'s does, and returns at once."""
        self.record_events([event])

    def record_events(self, events: Iterable[NewEvent]) -> None:
        self._add(timed(identified(events)))

    def record_impressions(self, impressions: Iterable[NewImpression]) -> None:
        self._add(timed_impressions(impressions))

    def record_shown(
        self, shown: ItemList, *, placement: str | None = None, user_id: Id | None = None
    ) -> None:
        self.record_impressions(impressions_of(shown, placement, user_id))

    def flush(self, timeout: float | None = 10) -> bool:
        """Send now. False if, after `timeout` seconds, a record from before is still held."""
        with self._changed:
            self._urgent_below = end = self._added
            self._changed.notify_all()
            return self._changed.wait_for(lambda: next(iter(self._held), end) >= end, timeout)

    def close(self, timeout: float | None = 10) -> None:
        """Flush, and give what is still held to `on_failed`."""
        try:
            self.flush(timeout)
        finally:
            with self._changed:
                self._is_closed, left = True, list(self._held)
                self._changed.notify_all()
            _open.discard(self)
            self._settle(
                left, UnavailableError("the buffer was closed before the service answered")
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self.close()

    def _add(self, records: list[Record]) -> None:
        with self._changed:
            if self._is_closed:
                raise RuntimeError("the buffer is closed")
            if self._sender.ident is None:
                self._sender.start()
            room = self._capacity - len(self._held)
            kept, dropped = records[:room], records[room:]
            self._held.update(enumerate(kept, self._added))
            self._added += len(kept)
            if len(self._held) == len(kept) or self._is_due():
                self._changed.notify_all()
        if dropped:
            _call_back(self._on_failed, dropped, UnavailableError("the buffer is full"))

    def _is_due(self) -> bool:
        is_urgent = next(iter(self._held), self._added) < self._urgent_below
        is_full = len(self._held) >= min(self._batch_size, self._capacity)
        return is_urgent or is_full or self._is_closed

    def _run(self) -> None:
        with self._connect() as client:
            while batch := self._next_batch():
                impressions = {n: each for n, each in batch.items() if "item_ids" in each}
                events = {n: each for n, each in batch.items() if n not in impressions}
                self._deliver(client.record_impressions, impressions)
                self._deliver(client.record_events, events)

    def _next_batch(self) -> dict[int, Record]:
        """Waits until one is due. Empty once the buffer is closed."""
        with self._changed:
            self._changed.wait_for(lambda: self._held or self._is_closed)
            self._changed.wait_for(self._is_due, self._interval_s)
            return {} if self._is_closed else dict(islice(self._held.items(), self._batch_size))

    def _deliver(self, send: Callable[[list[Any]], object], batch: dict[int, Record]) -> None:
        failures = 0
        while batch and not self._is_closed:
            try:
                send(list(batch.values()))
            except DriftrecError as error:
                failures += 1
                is_fault = error.status == 500
                if isinstance(error, UnavailableError) or (is_fault and failures < _TRIES_ON_500):
                    self._pause(pause_s(error, failures))
                    continue
                if isinstance(error, InvalidInputError) and len(batch) > 1:
                    # A batch is stored whole or not at all, so halve it to find the bad records.
                    entries, middle = list(batch.items()), len(batch) // 2
                    self._deliver(send, dict(entries[:middle]))
                    self._deliver(send, dict(entries[middle:]))
                else:
                    self._settle(batch, error)
            else:
                self._settle(batch, None)
            return

    def _pause(self, seconds: float) -> None:
        """A flush or a close ends it early."""
        with self._changed:
            before = self._urgent_below
            self._changed.wait_for(lambda: self._is_closed or self._urgent_below > before, seconds)

    def _settle(self, serials: Iterable[int], error: DriftrecError | None) -> None:
        """Report and forget those of these records that `close` or the sender has not already."""
        with self._settling:
            with self._changed:
                records = {n: self._held[n] for n in serials if n in self._held}
            if records and error:
                _call_back(self._on_failed, list(records.values()), error)
            elif records:
                _call_back(self._on_sent, list(records.values()))
            with self._changed:
                for serial in records:
                    self._held.pop(serial, None)
                self._changed.notify_all()


def _call_back(callback: Callable[..., object], *arguments: object) -> None:
    try:
        callback(*arguments)
    except Exception:
        _log.exception("a buffer's callback failed")


@atexit.register
def _close_all() -> None:
    for buffer in list(_open):
        buffer.close()


def _empty_all() -> None:
    """A forked child has no sender, and what was held is its parent's to send."""
    for buffer in _open:
        buffer._start_empty()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_empty_all)
