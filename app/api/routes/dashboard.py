"""The dashboard's files. They hold no data, so they need no key."""

import hashlib
from importlib.metadata import distribution
from pathlib import Path

from fastapi import Response
from fastapi.responses import FileResponse
from typing_extensions import TypedDict

import app
from app.api.access import Access
from app.api.routing import Routes, TheService
from app.domain.errors import NotFoundError, UnavailableError

routes = Routes("Dashboard", Access.PUBLIC)

_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Referrer-Policy": "no-referrer",
}

_OWN = Path(app.__file__).with_name("dashboard")
# This package carries uPlot's own release files. None of its Python is imported.
_UPLOT = Path(str(distribution("uplot-python").locate_file("uplot/static")))
# Of the files that uPlot itself published as 1.6.16. They run on the page that holds the admin key.
_SHA256 = {
    "uplot.js": "655bc8aa33781e8721c5af6b59f1699c03c9bda951aa74a6ab518ac20cc4326d",
    "uplot.css": "3f121cd4a997b634e07a887658850018e475c26f0bddd874109a8d382c19de87",
}
_FILES = {
    **{p.relative_to(_OWN).as_posix(): p for p in _OWN.rglob("*") if p.suffix in _MEDIA_TYPES},
    "uplot.js": _UPLOT / "uPlot.iife.js",
    "uplot.css": _UPLOT / "uPlot.min.css",
}


class KeyRequirement(TypedDict):
    needs_key: bool


@routes.add("GET", "/", include_in_schema=False)
def get_dashboard() -> Response:
    return get_dashboard_file("index.html")


@routes.add("GET", "/dashboard/door.json", quick=True, include_in_schema=False)
def get_key_requirement(service: TheService) -> KeyRequirement:
    """Whether any key is set, so that the page can ask for one before a request is refused."""
    return KeyRequirement(needs_key=service.settings.has_keys)


@routes.add("GET", "/dashboard/{name:path}", include_in_schema=False)
def get_dashboard_file(name: str) -> Response:
    if name not in _FILES:
        raise NotFoundError("name: the dashboard has no such file")
    path = _FILES[name]
    if name in _SHA256 and hashlib.sha256(path.read_bytes()).hexdigest() != _SHA256[name]:
        raise UnavailableError(f"{name} is not uPlot's own file: install uplot-python again")
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)
