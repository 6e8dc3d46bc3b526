"""JSON responses, and the HTTP status of each kind of error."""

from collections.abc import Mapping

import orjson
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from typing_extensions import TypedDict

from app.domain.errors import InvalidInputError, NotFoundError, TooLargeError, UnavailableError

_STATUSES = {InvalidInputError: 422, NotFoundError: 404, TooLargeError: 413, UnavailableError: 503}
_CAUSES_NAMED = 5
_MAX_NAME_CHARS = 100
_MESSAGES = {
    "extra_forbidden": "is not a known field or parameter",
    "missing": "is required",
    "model_type": "must be a JSON object",
    "string_unicode": "must be UTF-8 text, without a lone surrogate",
}

FAILURES: tuple[type[Exception], ...] = (*_STATUSES, HTTPException)


class Problem(TypedDict):
    """Names the field and the cause."""

    detail: str


def json_response(
    body: object, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(orjson.dumps(body), status, headers, "application/json")


def problem(detail: str, status: int, headers: Mapping[str, str] | None = None) -> Response:
    return json_response(as_problem(detail), status, headers)


def as_problem(detail: str) -> Problem:
    return Problem(detail=detail.encode(errors="backslashreplace").decode())


async def answer_failure(_request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return problem(error.detail, error.status_code, error.headers)
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return problem(str(error), status, {"Retry-After": "1"} if status == 503 else None)


def explain(error: ValidationError, whole: str) -> InvalidInputError:
    """Name the bad fields and why. Their values are left out: they may be huge, or not JSON."""
    causes = []
    for each in error.errors(include_url=False, include_input=False)[:_CAUSES_NAMED]:
        path = "".join(
            f"[{part}]" if isinstance(part, int) else f".{part[:_MAX_NAME_CHARS]}"
            for part in each["loc"]
        )
        cause = each["msg"].removeprefix("Value error, ").replace("Input should", "must")
        causes.append(f"{path.removeprefix('.') or whole}: {_MESSAGES.get(each['type'], cause)}")
    return InvalidInputError("; ".join(causes))
