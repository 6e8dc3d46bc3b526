"""Access levels, and the check of a request's key against the level that its route needs."""

import hashlib
import hmac
import ipaddress
import logging
import math
import time
from enum import IntEnum
from functools import lru_cache
from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.types import Scope

from app.api.proxy import is_forwarded
from app.settings import Settings

Headers = dict[bytes, bytes]

_WARN_EVERY_S = 60

_log = logging.getLogger(__name__)


class Access(IntEnum):
    """A key of one level may also call the routes of every lower level."""

    PUBLIC = 0
    READ = 1
    API = 2
    ADMIN = 3


class AccessCheck:
    def __init__(self, settings: Settings) -> None:
        keys = {
            Access.READ: (settings.read_key, settings.read_key_2),
            Access.API: (settings.api_key, settings.api_key_2),
            Access.ADMIN: (settings.admin_key, settings.admin_key_2),
        }
        self._digests = [
            (level, _digest(key.get_secret_value().strip().encode()))
            for level, pair in keys.items()
            for key in pair
            if key
        ]
        self._origins = {origin.encode() for origin in settings.cors_origins}
        self._next_warning_s = -math.inf

    def check(self, needed: Access, scope: Scope) -> Access:
        """Raise 401 or 403, or return the caller's level. On a public route that is `PUBLIC`."""
        if not self._digests:
            self._warn_if_forwarded(scope)
            self._check_is_local(dict(scope["headers"]))
        if needed == Access.PUBLIC:
            return needed
        return self._check_key(needed, dict(scope["headers"])) if self._digests else Access.ADMIN

    def _check_key(self, needed: Access, headers: Headers) -> Access:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        offered = (token if scheme.lower() == b"bearer" else b"", headers.get(b"x-api-key", b""))
        granted = Access.PUBLIC
        for digest in (_digest(key.strip()) for key in offered if key.strip()):
            for level, expected in self._digests:
                if hmac.compare_digest(digest, expected):
                    granted = max(granted, level)
        if granted == Access.PUBLIC:
            detail = "the key is missing or wrong: send it as Authorization: Bearer or X-API-Key"
            raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
        if granted < needed:
            raise HTTPException(403, f"this route needs the key DRIFTREC_{needed.name}_KEY")
        return granted

    def _warn_if_forwarded(self, scope: Scope) -> None:
        if is_forwarded(scope) and time.monotonic() >= self._next_warning_s:
            self._next_warning_s = time.monotonic() + _WARN_EVERY_S
            _log.warning(
                "NO KEY IS SET, and a request was forwarded by a proxy: whoever reaches that proxy "
                "may be able to export and erase everything. Set DRIFTREC_ADMIN_KEY."
            )

    def _check_is_local(self, headers: Headers) -> None:
        """With no key set, any web page in the user's browser could call the service. Checking
        Host stops DNS rebinding, and checking Origin stops cross-site requests."""
        host, origin = headers.get(b"host", b"localhost"), headers.get(b"origin")
        if not _names_loopback(host):
            raise HTTPException(403, "Host: with no key set, only localhost is served")
        is_listed = origin in self._origins or b"*" in self._origins
        if origin not in (None, b"http://" + host) and not is_listed:
            raise HTTPException(403, "Origin: is not among DRIFTREC_CORS_ORIGINS")


def _digest(key: bytes) -> bytes:
    """Hash a key, so that the time of a comparison does not reveal its length."""
    return hashlib.sha256(key).digest()


@lru_cache(maxsize=16)
def _names_loopback(host: bytes) -> bool:
    try:
        return is_loopback(urlsplit(f"//{host.decode()}").hostname or "")
    except ValueError:
        return False


def is_loopback(name: str) -> bool:
    try:
        return ipaddress.ip_address(name).is_loopback
    except ValueError:
        return name.lower() == "localhost"
