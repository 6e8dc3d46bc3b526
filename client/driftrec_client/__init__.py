"""The Python client of driftrec. The types of requests and answers are in `schemas`."""

from driftrec_client import schemas
from driftrec_client._buffer import Buffer
from driftrec_client._clients import AsyncClient, Client
from driftrec_client._errors import (
    DriftrecError,
    InvalidInputError,
    NotFoundError,
    UnavailableError,
)

__all__ = [
    "AsyncClient",
    "Buffer",
    "Client",
    "DriftrecError",
    "InvalidInputError",
    "NotFoundError",
    "UnavailableError",
    "schemas",
]
