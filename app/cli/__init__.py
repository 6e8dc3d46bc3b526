"""The `driftrec` command. Commands import what they need when they run, so that help is instant."""

import gc
import io
import sys
from typing import Annotated

import typer

from app.cli import backup, demo, evaluation, files, lists, serving, training
from app.domain.errors import DriftrecError

cli = typer.Typer(
    name="driftrec",
    help="Recommendations for users whose tastes change. Settings come from the environment "
    "or from `.env`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, and so keys
    rich_markup_mode="markdown",
)
for group in (serving, demo, files, lists, backup, training, evaluation):
    cli.add_typer(group.commands)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        from app.store.migrate import REVISION

        print(f"driftrec {version('driftrec')}, database format {REVISION}")
        raise typer.Exit


@cli.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_print_version,
            is_eager=True,
            help="Print the package's version and the database format.",
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(10_000)  # by default, a third of an import goes on looking for cycles
    if isinstance(sys.stdout, io.TextIOWrapper):  # reports quote files, whatever the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli()
    except DriftrecError as error:
        sys.exit(f"error: {error}")
    finally:
        gc.freeze()  # or the interpreter spends half a second on cycles as it exits
