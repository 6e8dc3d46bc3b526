"""The command that exports every user's list."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.files import ExportFormat, Target, format_of, open_output
from app.cli.terminal import progress_bar, service_to_read

if TYPE_CHECKING:
    from app.service.lists.options import ListOptions

commands = typer.Typer()


def _flag(meaning: str, *names: str) -> Any:
    return typer.Option(*names, help=meaning, rich_help_panel="The lists' options")


Several = list[str] | None


@commands.command("export-lists")
def export_lists(
    context: typer.Context,
    file: Target = None,
    format: ExportFormat = None,
    k: Annotated[int, _flag("How many entries a user.", "--k", "-k")] = 10,
    at: Annotated[str | None, _flag("The moment in question.")] = None,
    rank_by: Annotated[str, _flag("`relevance`, `rating` or `newest`.")] = "relevance",
    repeat: Annotated[bool, _flag("Also consider what the user has had.", "--repeat")] = False,
    seen_type: Annotated[Several, _flag("Only these types make an item not new.")] = None,
    category: Annotated[Several, _flag("Only items in any of these categories.")] = None,
    exclude_category: Annotated[Several, _flag("No item in any of these categories.")] = None,
    exclude: Annotated[Several, _flag("Items to leave out.")] = None,
    filter: Annotated[str | None, _flag("Only items for which this CEL expression holds.")] = None,
    diversity: Annotated[float, _flag("0 to 1: trades score for variety.")] = 0,
    explore: Annotated[float, _flag("0 to 1: Thompson sampling.")] = 0,
    seed: Annotated[int | None, _flag("Makes `--explore` repeatable.")] = None,
    rotate: Annotated[float, _flag("0 to 1: how far items sink that were passed over.")] = 0,
    experiment: Annotated[str | None, _flag("Each user's variant sets the other options.")] = None,
    metadata: Annotated[bool, _flag("Add title, categories and metadata.", "--metadata")] = False,
) -> None:
    """Export every user's list, for a mailing or a warehouse: a row for each entry."""
    from app.training import list_export

    options, format = _checked(context.params), format or format_of(file)
    done, empty, hint = 0, 0, None
    with service_to_read() as service, open_output(file) as out, progress_bar() as progress:
        total = list_export.user_count(service)
        for piece in list_export.export_lists(service, options, format):
            out.write(piece.lines)
            done, empty, hint = done + piece.users, empty + piece.empty_lists, hint or piece.hint
            progress("exporting", done / max(total, 1))
    print(f"Exported the lists of {done:,} users.", file=sys.stderr)
    if empty:
        print(f"{empty:,} of them are empty{f': {hint}' if hint else ''}.", file=sys.stderr)


def _checked(flags: dict[str, Any]) -> "ListOptions":
    """By the route's own rules."""
    from pydantic import ValidationError

    from app.api.answers import explain
    from app.api.routes.lists import ListQuery, list_options

    given = {name: value for name, value in flags.items() if name not in ("file", "format")}
    try:
        return list_options(ListQuery.model_validate(given))
    except ValidationError as error:
        raise explain(error, "options") from None
