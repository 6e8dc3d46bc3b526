"""The command that measures accuracy on a log."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.files import File, with_read_options
from app.cli.terminal import progress_bar
from app.domain.errors import InvalidInputError
from app.domain.values import MAX_TYPE_VALUE
from app.evaluation.testbench.command import testbench
from app.files.option_help import EVENT_OPTIONS
from app.files.options import ReadOptions

if TYPE_CHECKING:
    from app.evaluation.protocol import Figures

commands = typer.Typer()

_HEADINGS = ("RMSE", "90% covers", "nDCG@10", "recall@10", "catalogue")
_FORMATS = (".4f", ".1%", ".4f", ".4f", ".1%")


@commands.command()
@with_read_options(EVENT_OPTIONS)
def evaluate(
    file: File,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    retrain_every: Annotated[
        int | None,
        typer.Option(
            min=1, help="Replay the whole log from an empty model, training after this many events."
        ),
    ] = None,
    baselines: Annotated[bool, typer.Option(help="Also replay the baselines.")] = True,
    types: Annotated[
        list[str] | None,
        typer.Option("--type", help="Score only events of this type; learn from all. Repeatable."),
    ] = None,
    values: Annotated[
        list[str] | None,
        typer.Option("--value", metavar="TYPE=N", help="Try a value for a type. Repeatable."),
    ] = None,
    discovery: Annotated[
        bool, typer.Option("--discovery", help="Count only items that are new to the user.")
    ] = False,
    items: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A catalogue file. Each item is described when its first event comes.",
        ),
    ] = None,
    **options: Any,
) -> None:
    """Train on the first 80% of a log, replay the rest, and compare with baselines.

    A log without times is scored on a held-out fifth.
    It runs the code that serves, on a scratch database, and never opens yours.
    """
    from app.evaluation.compare import compare, read_catalogue, read_split, with_targets
    from app.settings import Settings

    settings, value_by_type = Settings.load(), dict(map(_type_and_value, values or []))
    with progress_bar() as progress:
        data = read_split(file, ReadOptions(**options), settings, progress)
        if retrain_every and not data.is_timed:
            raise InvalidInputError("--retrain-every needs a log with times")
        data = data.from_the_start() if retrain_every else data
        data = with_targets(data, types or [], discovery=discovery)
        catalogue = read_catalogue(items, options["skip_bad_lines"], progress) if items else None
        results = compare(
            data,
            settings,
            catalogue=catalogue,
            values=value_by_type,
            retrain_every=retrain_every,
            with_baselines=baselines,
            progress=progress,
        )
    history, replayed = len(data.history), sum(map(len, data.visits))
    if as_json:
        systems = {name: figures._asdict() for name, figures in results.items()}
        report = {"history_events": history, "replayed_events": replayed, "systems": systems}
        print(json.dumps(report, indent=2))
    else:
        how = "replayed" if data.is_timed else "held out, as the log has no times"
        print(f"{history:,} events of history, then {replayed:,} {how}.\n")
        _print_table(results)


commands.command()(testbench)


def _type_and_value(text: str) -> tuple[str, float]:
    name, _, number = text.rpartition("=")
    with suppress(ValueError):
        if name and abs(value := float(number)) <= MAX_TYPE_VALUE:
            return name, value
    raise InvalidInputError(f"--value: {text!r} is not a type and a number, such as purchase=5")


def _print_table(results: "dict[str, Figures]") -> None:
    print(" " * 10, *(f"{heading:>11}" for heading in _HEADINGS))
    for name, figures in results.items():
        pairs = zip(figures, _FORMATS, strict=True)
        cells = ("-" if value is None else format(value, spec) for value, spec in pairs)
        print(f"{name.replace('_', ' '):<10}", *(f"{cell:>11}" for cell in cells))
