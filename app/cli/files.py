"""Commands that import and export."""

import gc
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from app.cli.terminal import open_service, progress_bar, service_to_read
from app.domain.errors import InvalidInputError
from app.files.export import Format
from app.files.option_help import EVENT_OPTIONS, IMPRESSION_OPTIONS, ITEM_OPTIONS
from app.files.options import ReadOptions

if TYPE_CHECKING:
    from app.service.admin.transfer import Export, Report
    from app.service.core import Service

commands = typer.Typer()

Command = TypeVar("Command", bound=Callable[..., None])

File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The file to read.")]
DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Check the file and say how it reads; store nothing.")
]
Target = Annotated[Path | None, typer.Argument(dir_okay=False, help="By default, standard output.")]
ExportFormat = Annotated[
    Format | None, typer.Option(help="By default jsonl for a name ending in .jsonl, else csv.")
]


def with_read_options(meanings: Mapping[str, str]) -> Callable[[Command], Command]:
    """Give a command a flag for each of these `ReadOptions`, in place of its `**options`."""
    known = {field.name: field for field in fields(ReadOptions)}
    flags = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=known[name].default,
            annotation=Annotated[
                known[name].type, typer.Option(help=meaning, rich_help_panel="Reading the file")
            ],
        )
        for name, meaning in meanings.items()
    ]

    def extend(command: Command) -> Command:
        *own, _options = inspect.signature(command).parameters.values()
        command.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
        command.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return command

    return extend


@commands.command("import")
@with_read_options(EVENT_OPTIONS)
def import_events(file: File, dry_run: DryRun = False, **options: Any) -> None:
    """Import ratings and other events. Importing a file again changes nothing."""
    from app.service.admin import transfer

    gc.set_threshold(1_000_000)  # its many rows form no cycles, and each collection walks them
    report = _import(transfer.import_events, file, dry_run, options)
    _print(report, "events", ("recorded", "duplicate", "replaced"))


@commands.command("import-items")
@with_read_options(ITEM_OPTIONS)
def import_items(file: File, dry_run: DryRun = False, **options: Any) -> None:
    """Import the catalogue: titles, categories and metadata."""
    from app.service.admin import transfer

    report = _import(transfer.import_items, file, dry_run, options)
    _print(report, "items", ("created", "updated", "unchanged"))


@commands.command("import-impressions")
@with_read_options(IMPRESSION_OPTIONS)
def import_impressions(file: File, dry_run: DryRun = False, **options: Any) -> None:
    """Import the lists that users were shown. Importing a file again changes nothing."""
    from app.service.admin import transfer

    report = _import(transfer.import_impressions, file, dry_run, options)
    _print(report, "impressions", ("recorded", "duplicate"))


def _import(
    store: "Callable[..., Report]", file: Path, dry_run: bool, options: dict[str, Any]
) -> "Report":
    with open_service() as service, progress_bar() as progress:
        return store(service, file, ReadOptions(**options), dry_run=dry_run, progress=progress)


def _print(report: "Report", noun: str, outcomes: tuple[str, ...]) -> None:
    print("Read as:", *report["read_as"], sep="\n  ")
    if report["skipped"]:
        print(f"Skipped {report['skipped']:,} bad lines:", *report["problems"], sep="\n  ")
    counts = ", ".join(f"{report.get(outcome):,} {outcome}" for outcome in outcomes)
    outcome = "a dry run, so none stored" if report["dry_run"] else counts
    print(f"{report['rows']:,} {noun}: {outcome}.")
    if hint := report.get("hint"):
        print(f"Note: {hint}.")


@commands.command()
def export(file: Target = None, format: ExportFormat = None) -> None:
    """Export every event, in a form that imports back to the same events."""
    from app.service.admin import transfer

    _export(transfer.export_events, "events", file, format)


@commands.command("export-items")
def export_items(file: Target = None, format: ExportFormat = None) -> None:
    """Export the catalogue, in a form that imports back to the same catalogue."""
    from app.service.admin import transfer

    _export(transfer.export_items, "items", file, format)


def _export(
    read: "Callable[[Service, Format], Export]", noun: str, file: Path | None, format: Format | None
) -> None:
    format = format or format_of(file)
    with service_to_read() as service, open_output(file) as out, progress_bar() as progress:
        progress("reading", 0)
        count, pieces = read(service, format)
        lines = 0
        for piece in pieces:
            out.write(piece)
            lines += piece.count(b"\n")
            progress("exporting", lines / (count + 1))
    print(f"Exported {count:,} {noun}.", file=sys.stderr)


def format_of(file: Path | None) -> Format:
    suffixes = {suffix.lower() for suffix in file.suffixes[-2:]} if file else set()
    if suffixes & {".xlsx", ".parquet", ".zip"}:
        raise InvalidInputError("export writes csv or jsonl; a spreadsheet opens the csv")
    return "jsonl" if suffixes & {".jsonl", ".ndjson", ".json"} else "csv"


@contextmanager
def open_output(file: Path | None) -> Iterator[IO[bytes]]:
    """Open standard output, or a hidden file that is renamed to `file` once it is complete."""
    import gzip

    if file is None or file == Path("-"):
        yield sys.stdout.buffer
        return
    is_device = file.exists() and not file.is_file()
    partial = file if is_device else file.with_name(f".{file.name}.partial")
    opener: Any = gzip.open if file.suffix.lower() == ".gz" else open
    try:
        with opener(partial, "wb") as out:
            yield out
        if not is_device:
            partial.replace(file)
    except OSError as error:
        raise InvalidInputError(f"cannot write {file}: {error.strerror}") from None
    finally:
        if not is_device:
            partial.unlink(missing_ok=True)
