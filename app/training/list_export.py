"""Every user's list as a file. Processes or Dask's workers each write a range of users."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

from pydantic import SecretStr
from threadpoolctl import threadpool_limits

from app.domain.batches import read_ahead
from app.domain.errors import UnavailableError
from app.files.export import Format, write_header, write_rows
from app.model.cores import cores
from app.orphans import end_with_parent
from app.service.core import Service
from app.service.filters.parse import parse
from app.service.lists import recommend
from app.service.lists.entries import ItemList
from app.service.lists.options import ListOptions
from app.service.state.readers import current_users, rows_read_ahead
from app.settings import Settings
from app.store import users
from app.training.cluster import Cluster, absolute_url

_PART_USERS, _PART_EVENTS = 500, 100_000
"""A fraction of a second of work, beside which the cost of a task is small. The events bound the
memory of replaying the users whose stored state is of an older model."""


class Piece(NamedTuple):
    """Some users' lines of the file."""

    lines: bytes
    users: int = 0
    empty_lists: int = 0
    hint: str | None = None


def export_lists(service: Service, options: ListOptions, format: Format) -> Iterator[Piece]:
    """The file in order of user id. Each list is the route's answer at the time that it is made."""
    if options.filter is not None:
        parse(options.filter)  # to refuse a wrong one before anything is written
    address, processes = service.settings.dask_address, min(cores(), _part_count(service))
    url = SecretStr(absolute_url(service.database).render_as_string(hide_password=False))
    tasks = (partial(_on_worker, url, part, options, format) for part in _parts(service))
    yield Piece(write_header(_columns(options), format))
    if address is not None:
        with closing(Cluster.at(address)) as cluster:
            yield from cluster.map(tasks)
    elif processes > 1:
        yield from _in_processes(tasks, processes)
    else:
        yield from (_write(service, part, options, format) for part in _parts(service))


def user_count(service: Service) -> int:
    with service.database.read() as tx:
        return users.count(tx)


def _part_count(service: Service) -> int:
    return -(-user_count(service) // _PART_USERS)


def _parts(service: Service) -> Iterator[list[str]]:
    after = ""
    while True:
        with service.database.read() as tx:
            page = users.page(tx, after=after, limit=_PART_USERS)
        if not page:
            return
        for group in users.in_groups(page, _PART_EVENTS):
            yield [user.user_id for user in group]
        after = page[-1].user_id


def _columns(options: ListOptions) -> list[str]:
    return [
        *("user_id", "rank", "item_id", "score"),
        *("list_id", "variant") * (options.experiment is not None),
        *("title", "categories", "metadata") * options.metadata,
    ]


def _write(service: Service, user_ids: list[str], options: ListOptions, format: Format) -> Piece:
    serving = service.follower.catch_up()
    before = rows_read_ahead.set({**current_users(service, serving, user_ids)})
    try:
        answers = list(_answers(service, user_ids, options))
    finally:
        rows_read_ahead.reset(before)
    rows: Iterable[dict[str, Any]] = (
        {**answer, **entry, "rank": rank}
        for answer in answers
        for rank, entry in enumerate(answer["items"], 1)
    )
    hints = [answer.get("hint") for answer in answers if not answer["items"]]
    lines = write_rows(_columns(options), rows, format)
    return Piece(lines, len(user_ids), len(hints), next(filter(None, hints), None))


def _answers(service: Service, user_ids: list[str], options: ListOptions) -> Iterator[ItemList]:
    for user_id in user_ids:
        yield (answer := recommend.for_user(service, user_id, options))
        if "hint" in answer:  # only the first is reported
            options = replace(options, hint=False)


def _on_worker(url: SecretStr, user_ids: list[str], options: ListOptions, format: Format) -> Piece:
    return _write(_service(url), user_ids, options, format)


@lru_cache(maxsize=1)
def _service(url: SecretStr) -> Service:
    """A worker keeps the model between tasks. Lists depend on no other setting."""
    return Service(Settings.model_construct(database_url=url))


def _in_processes(tasks: Iterable[Callable[[], Piece]], count: int) -> Iterator[Piece]:
    """Threads would not do: much of a list's time is spent in Python."""
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _set_up_process)
    try:
        for future in read_ahead(map(pool.submit, tasks), 2 * count):
            yield future.result()
    except BrokenExecutor:
        raise UnavailableError("a process of the export was killed; is memory short?") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _set_up_process() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the parent, which stops us
    end_with_parent()
    threadpool_limits(1)
