"""Log lines, as text or JSON, each with the id of the request that it belongs to."""

import logging
import sys
from contextvars import ContextVar

import orjson

from app.domain.values import SECOND_US, format_time
from app.settings import Settings

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_time(round(record.created * SECOND_US)),
            "level": record.levelname.lower(),
            "request_id": request_id.get(),
            "message": record.getMessage().encode(errors="backslashreplace").decode(),
            "traceback": self.formatException(record.exc_info) if record.exc_info else None,
        }
        present = {name: value for name, value in line.items() if value}
        if self._as_json:
            return orjson.dumps(present | getattr(record, "fields", {})).decode()
        return " ".join(present.values())


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json=settings.log_format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("app").setLevel(settings.log_level.upper())
