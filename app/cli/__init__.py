"""The `driftrec` command. Commands import what they need when they run, so that help is instant."""

import gc
import io
import sys

import typer

from app.cli import demo, evaluation, files, serving, training
from app.domain.errors import DriftrecError
from app.evaluation.testbench.command import testbench

cli = typer.Typer(
    name="driftrec",
    help="Recommendations for users whose tastes change. Settings come from the environment "
    "or from `.env`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they would print local variables, and so keys
    rich_markup_mode="markdown",
)
cli.command()(serving.serve)
cli.command()(serving.worker)
cli.command()(demo.demo)
cli.command("import")(files.import_events)
cli.command("import-items")(files.import_items)
cli.command()(files.export)
cli.command()(training.retrain)
cli.command()(evaluation.evaluate)
cli.command()(testbench)
cli.command()(serving.migrate)


def main() -> None:
    gc.set_threshold(10_000)  # by default, a third of an import goes on looking for cycles
    if isinstance(sys.stdout, io.TextIOWrapper):  # reports quote files, whatever the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        cli()
    except DriftrecError as error:
        sys.exit(f"error: {error}")
