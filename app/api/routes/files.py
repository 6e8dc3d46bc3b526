"""Import and export."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import fields
from functools import partial
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import TYPE_CHECKING, Annotated, Any, Literal

import orjson
from fastapi import HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import Field, FiniteFloat, create_model

from app.api.access import Access
from app.api.answers import as_problem, json_response
from app.api.bodies import MIB, pieces
from app.api.fields import Input, Text
from app.api.routing import Routes, TheRuntime, TheService
from app.api.runtime import Runtime
from app.domain.errors import DriftrecError, UnavailableError
from app.files.option_help import EVENT_OPTIONS, IMPRESSION_OPTIONS, ITEM_OPTIONS
from app.files.options import ReadOptions
from app.service.admin import transfer
from app.service.admin.transfer import EventsReport, Export, ImpressionsReport, ItemsReport, Report

routes = Routes("Files", Access.ADMIN)

MAX_UPLOAD_BYTES = 4096 * MIB
_PROGRESS_EVERY_S = 0.5
_JSON_LINES = "application/x-ndjson"
_BINARY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BODY = {
    "description": "The file itself, as `curl --data-binary @FILE` sends it.",
    "content": _BINARY,
}
_UPLOAD: dict[str, Any] = {
    "openapi_extra": {"requestBody": _BODY},
    "responses": {200: {"content": {_JSON_LINES: {}}}},
}
_DOWNLOAD: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {"text/csv": {}, _JSON_LINES: {}}}},
}


class ImportQuery(Input):
    dry_run: bool = Field(False, description="Check the file and say how it reads; store nothing.")
    progress: bool = Field(
        False,
        description="Answer in JSON Lines: `stage` and `share` as the work goes on, and last the "
        "report, or a `detail` if it failed.",
    )

    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.model_dump(exclude={"dry_run", "progress"}, exclude_none=True))


def _with_options(name: str, meanings: Mapping[str, str]) -> Any:
    """A query model with a parameter for each of these `ReadOptions`."""
    stricter: dict[Any, Any] = {
        str | None: Text | None,
        float | None: FiniteFloat | None,
        list[str] | None: list[Text],
        bool: bool | None,
    }
    types = {field.name: stricter.get(field.type, field.type) for field in fields(ReadOptions)}
    added: dict[str, Any] = {
        option: (types[option], Field(None, description=meaning))
        for option, meaning in meanings.items()
    }
    return create_model(name, __base__=ImportQuery, **added)


if TYPE_CHECKING:
    EventsQuery = ImportQuery
    ItemsQuery = ImportQuery
    ImpressionsQuery = ImportQuery
else:
    EventsQuery = _with_options("EventsQuery", EVENT_OPTIONS)
    ItemsQuery = _with_options("ItemsQuery", ITEM_OPTIONS)
    ImpressionsQuery = _with_options("ImpressionsQuery", IMPRESSION_OPTIONS)


class ExportQuery(Input):
    format: Literal["csv", "jsonl"] = Field("csv", description="Of an export: csv or jsonl.")


@routes.add("POST", "/v1/admin/import", response_model=EventsReport, **_UPLOAD)
async def import_events(
    runtime: TheRuntime, request: Request, query: Annotated[EventsQuery, Query()]
) -> Response:
    """Import a file of events. It is checked whole first; importing it again changes nothing."""
    return await _import(transfer.import_events, runtime, request, query)


@routes.add("POST", "/v1/admin/import-items", response_model=ItemsReport, **_UPLOAD)
async def import_items(
    runtime: TheRuntime, request: Request, query: Annotated[ItemsQuery, Query()]
) -> Response:
    """Import a catalogue file. Fields that it has no column for are left as they are."""
    return await _import(transfer.import_items, runtime, request, query)


@routes.add("POST", "/v1/admin/import-impressions", response_model=ImpressionsReport, **_UPLOAD)
async def import_impressions(
    runtime: TheRuntime, request: Request, query: Annotated[ImpressionsQuery, Query()]
) -> Response:
    """Import the lists that users were shown, with a row for each list or for each item."""
    return await _import(transfer.import_impressions, runtime, request, query)


@routes.add("GET", "/v1/admin/export", **_DOWNLOAD)
def export_events(service: TheService, query: Annotated[ExportQuery, Query()]) -> Response:
    """Every event, in a form that imports back to the same events."""
    return _download(transfer.export_events(service, query.format), "event", query.format)


@routes.add("GET", "/v1/admin/export-items", **_DOWNLOAD)
def export_items(service: TheService, query: Annotated[ExportQuery, Query()]) -> Response:
    """The catalogue, in a form that imports back to the same catalogue."""
    return _download(transfer.export_items(service, query.format), "item", query.format)


def _download(export: Export, noun: str, format: str) -> Response:
    headers = {
        "Content-Disposition": f'attachment; filename="{noun}s.{format}"',
        f"X-{noun.title()}-Count": str(export.records),
    }
    kind = "text/csv" if format == "csv" else _JSON_LINES
    return StreamingResponse(export.pieces, headers=headers, media_type=kind)


async def _import(
    store: Callable[..., Report], runtime: Runtime, request: Request, query: ImportQuery
) -> Response:
    """Save the upload to a temporary file and run `store` on it in a thread, one at a time."""
    options, status = query.read_options(), {"stage": "checking", "share": 0.0}
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "Content-Type: send the file itself as the body, not a form")
    if runtime.is_importing:
        raise HTTPException(429, "another import is under way", {"Retry-After": "5"})
    runtime.is_importing = True
    upload = NamedTemporaryFile(prefix="driftrec-upload-")  # noqa: SIM115

    def clean_up(_task: object = None) -> None:
        runtime.is_importing = False
        upload.close()

    try:
        async for piece in pieces(request, MAX_UPLOAD_BYTES):
            upload.write(piece)
        upload.flush()
    except BaseException as error:
        clean_up()
        if isinstance(error, OSError):
            raise UnavailableError(f"there is no room for the upload: {error.strerror}") from None
        raise
    work = partial(
        store,
        runtime.service,
        Path(upload.name),
        options,
        dry_run=query.dry_run,
        progress=lambda stage, share: status.update(stage=stage, share=round(share, 3)),
    )
    task = asyncio.ensure_future(runtime.in_thread(work))
    task.add_done_callback(clean_up)
    if query.progress:
        return StreamingResponse(_progress_lines(task, status), media_type=_JSON_LINES)
    return json_response(await asyncio.shield(task))


async def _progress_lines(task: asyncio.Future[Report], status: object) -> AsyncIterator[bytes]:
    while not task.done():
        yield orjson.dumps(status) + b"\n"
        await asyncio.wait([task], timeout=_PROGRESS_EVERY_S)
    try:
        yield orjson.dumps(task.result()) + b"\n"
    except DriftrecError as error:
        yield orjson.dumps(as_problem(str(error))) + b"\n"
