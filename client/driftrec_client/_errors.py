"""The exceptions, and which answer becomes which."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import httpx


class DriftrecError(Exception):
    """`detail` names the cause, in the service's words. `status` is None if it gave no answer."""

    def __init__(
        self,
        detail: str,
        status: int | None = None,
        request_id: str | None = None,
        retry_after_s: float | None = None,
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.status = status
        self.request_id = request_id
        self.retry_after_s = retry_after_s


class InvalidInputError(DriftrecError):
    """The input is wrong or too large. Nothing was changed."""


class NotFoundError(DriftrecError):
    """There is no such user, item, job, model or experiment."""


class UnavailableError(DriftrecError):
    """The service is busy or out of reach. A write may have been stored all the same."""


_KINDS: dict[int, type[DriftrecError]] = {
    404: NotFoundError,
    **dict.fromkeys((413, 414, 422), InvalidInputError),
    **dict.fromkeys((408, 429, 502, 503, 504), UnavailableError),
}


def error_of_answer(response: httpx.Response, body: bytes) -> DriftrecError:
    status, headers = response.status_code, response.headers
    try:
        detail = str(json.loads(body)["detail"])
    except (ValueError, LookupError, TypeError):
        detail = f"{status} {response.reason_phrase}, from something other than driftrec's API"
    kind = _KINDS.get(status, DriftrecError)
    return kind(detail, status, headers.get("x-request-id"), _seconds(headers.get("retry-after")))


def error_of_transport(error: httpx.RequestError) -> DriftrecError:
    if isinstance(error, httpx.UnsupportedProtocol | httpx.LocalProtocolError):
        # httpx's message would quote the key.
        return DriftrecError("the request cannot be sent: check the URL, the key and the headers")
    host = error.request.url.netloc.decode()
    return UnavailableError(f"no answer from {host}: {str(error) or type(error).__name__}")


def _seconds(retry_after: str | None) -> float | None:
    """The header holds seconds or, from some proxies, a date."""
    if retry_after and retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError, TypeError):
        return max(
            0, (parsedate_to_datetime(retry_after or "") - datetime.now(UTC)).total_seconds()
        )
    return None
