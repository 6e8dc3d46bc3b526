"""What commands share: the service that they open, and their progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.service.core import Service


def open_service() -> "Service":
    from app.service.core import Service
    from app.settings import Settings

    return Service(Settings.load())


@contextmanager
def service_to_read() -> Iterator["Service"]:
    """A missing SQLite file is read as empty, and not made: a later backup would save that."""
    from pydantic import SecretStr

    from app.service.core import Service
    from app.settings import Settings
    from app.store.database import Database

    settings = Settings.load()
    with TemporaryDirectory(prefix="driftrec-") as folder:
        with closing(Database(settings.database_url.get_secret_value())) as database:
            if (path := database.path) and not path.exists():
                print(f"warning: there is no database at {path}", file=sys.stderr)
                empty = SecretStr(f"sqlite:///{folder}/empty.db")
                settings = settings.model_copy(update={"database_url": empty})
        with Service(settings) as service:
            yield service


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Tell it a stage and the share that is done. It draws on standard error, if a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=1)
        yield lambda stage, share: bar.update(task, description=stage, completed=share)
