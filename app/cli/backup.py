"""Commands that back up and restore the database."""

import os
from collections import Counter
from contextlib import closing
from pathlib import Path
from tempfile import mkstemp
from typing import TYPE_CHECKING, Annotated

import typer

from app.domain.errors import InvalidInputError

if TYPE_CHECKING:
    from app.store.database import Database

commands = typer.Typer()


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(dir_okay=False, help="The file to write.")],
) -> None:
    """Save one consistent moment of everything stored, while the service runs."""
    from app.store.backup import dump

    with closing(_database()) as database:
        _check_paths(database, file)
        try:
            # A file that only its owner may read, renamed once it is whole and on the disk.
            descriptor, partial = mkstemp(".partial", f".{file.name}.", file.parent)
            try:
                with os.fdopen(descriptor, "wb") as out:
                    counts = dump(database, out)
                    out.flush()
                    os.fsync(descriptor)
                Path(partial).replace(file)
            finally:
                Path(partial).unlink(missing_ok=True)
        except OSError as error:
            raise InvalidInputError(f"cannot write {file}: {error.strerror}") from None
    print(f"Backed up {_contents(counts)} to {file}.")


@commands.command()
def restore(
    file: Annotated[
        Path, typer.Argument(exists=True, dir_okay=False, help="A file that `backup` wrote.")
    ],
) -> None:
    """Restore a backup into an empty database, SQLite or PostgreSQL, whichever it came from."""
    from app.store import backup

    with closing(_database()) as database:
        counts = backup.restore(database, file)
    print(f"Restored {_contents(counts)}.")


def _database() -> "Database":
    """The database, not migrated, so that a new version can back it up before upgrading it."""
    from app.settings import Settings
    from app.store.database import Database

    return Database(Settings.load().database_url.get_secret_value())


def _check_paths(database: "Database", file: Path) -> None:
    if file.exists() and not file.is_file():
        raise InvalidInputError(f"cannot write {file}: a backup must be an ordinary file")
    if source := database.path:
        if not source.exists():
            raise InvalidInputError(f"there is no database at {source}")
        if str(file.resolve()) in (f"{source}{suffix}" for suffix in ("", "-wal", "-shm")):
            raise InvalidInputError(f"{file} is the database itself: choose another name")


def _contents(counts: Counter[str]) -> str:
    events, users, items, models = (counts[name] for name in ("events", "users", "items", "models"))
    return f"{events:,} events, {users:,} users, {items:,} items and {models:,} models"
