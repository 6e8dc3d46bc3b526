"""Commands that run the service."""

from typing import Annotated

import typer

commands = typer.Typer()

Host = Annotated[str, typer.Option(help="The address to listen on. Any but loopback needs a key.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")]


@commands.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int, typer.Option(min=1, help="How many processes answer requests.")] = 1,
    trainer: Annotated[bool, typer.Option(help="Run a trainer beside them.")] = True,
) -> None:
    """Migrate, serve, and run the trainer in a process of its own."""
    from app.api import server
    from app.settings import Settings

    server.serve(Settings.load(), host=host, port=port, workers=workers, with_trainer=trainer)


@commands.command()
def worker() -> None:
    """Run the trainer alone."""
    from app.settings import Settings
    from app.training.process import run_trainer

    run_trainer(Settings.load())


@commands.command()
def migrate() -> None:
    """Upgrade the database's schema. Every other command does so too."""
    from app.settings import Settings
    from app.store import migrate
    from app.store.database import Database

    database = Database(Settings.load().database_url.get_secret_value())
    changed = migrate.migrate(database)
    database.close()
    print(f"The database is {'now' if changed else 'already'} at format {migrate.REVISION}.")
