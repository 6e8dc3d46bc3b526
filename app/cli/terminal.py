"""What commands share: the service that they open, and their progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from app.service.core import Service


def open_service() -> "Service":
    from app.service.core import Service
    from app.settings import Settings

    return Service(Settings.load())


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
