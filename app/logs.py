"""Log lines, as text or JSON, each with the id of the request that it belongs to."""

import logging
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from contextvars import ContextVar

import orjson

from app.domain.values import SECOND_US, format_time
from app.settings import Settings

Fields = Mapping[str, object]

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)


class _Formatter(logging.Formatter):
    as_json = False

    def format(self, record: logging.LogRecord) -> str:
        message = record.getMessage().encode(errors="backslashreplace").decode()
        time_us, level = round(record.created * SECOND_US), record.levelname.lower()
        trace = {"traceback": self.formatException(record.exc_info)} if record.exc_info else {}
        line = self.line(time_us, level, request_id.get(), message, trace)
        return line if self.as_json else " ".join([line, *trace.values()])

    def line(
        self, time_us: int, level: str, request: str | None, message: str, fields: Fields
    ) -> str:
        """Format one line. `fields` appear only in the JSON format."""
        known = {"time": format_time(time_us), "level": level}
        known |= {"request_id": request, "message": message} if request else {"message": message}
        return (
            orjson.dumps({**known, **fields}).decode() if self.as_json else " ".join(known.values())
        )


_formatter = _Formatter()


def write_lines(lines: Iterable[tuple[int, str | None, str, Fields]]) -> None:
    """Log lines at level info, in one write. Each is (time_us, request id, message, fields)."""
    text = "".join([_formatter.line(line[0], "info", *line[1:]) + "\n" for line in lines])
    with suppress(OSError):  # a full disk or a closed pipe must not stop the service
        sys.stderr.write(text)


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler(sys.stderr)
    _formatter.as_json = settings.log_format == "json"
    handler.setFormatter(_formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("app").setLevel(settings.log_level.upper())
