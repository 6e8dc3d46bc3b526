"""What a request tells about a reverse proxy in front of the service."""

import re

from starlette.requests import Request
from starlette.types import Scope

_PROXY_HEADERS = (b"forwarded", b"via", b"x-forwarded-", b"x-real-ip")
# Whole segments only: `//host` in a Location would lead to another site.
_PREFIX = re.compile(r"(/[\w.~%-]+)+", re.ASCII)


def is_forwarded(scope: Scope) -> bool:
    """nginx adds no header unless told to, but by default it speaks HTTP/1.0."""
    has_header = any(name.startswith(_PROXY_HEADERS) for name, _ in scope["headers"])
    return has_header or scope["http_version"] == "1.0"


def path_prefix(request: Request) -> str:
    """The path under which the proxy serves us, such as `/recs`; empty at the root."""
    prefix = request.headers.get("x-forwarded-prefix", "").rstrip("/")
    return prefix if _PREFIX.fullmatch(prefix) else ""
