"""The command that shows the service at work on invented data."""

import json
import signal
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import typer

from app.cli.serving import Host, Port
from app.cli.terminal import progress_bar

commands = typer.Typer()

_POLL_S = 0.05


@commands.command()
def demo(host: Host = "127.0.0.1", port: Port = 8000) -> None:
    """Invent films and users whose tastes drift, train on them, and serve.

    It uses a scratch database, which is removed at exit, and never opens yours.
    """
    from app.api import server
    from app.demo.prepare import demo_settings, prepare
    from app.domain.values import system_clock
    from app.settings import Settings

    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the folder is still removed
    with TemporaryDirectory(prefix="driftrec-demo-") as folder:
        settings = demo_settings(Settings.load(), Path(folder))
        print("Preparing the demo. A first run also compiles the model's code.", file=sys.stderr)
        with progress_bar() as progress:
            prepare(settings, system_clock, progress)

        def announce(url: str) -> None:
            arguments = url, settings.has_keys
            threading.Thread(target=_welcome, args=arguments, daemon=True).start()

        server.serve(settings, host=host, port=port, announce=announce)


def _welcome(url: str, needs_key: bool) -> None:
    from app.demo.viewers import CONVERT, NEW_LOVE, OLD_LOVE

    while not _is_ready(url):
        time.sleep(_POLL_S)
    curl = 'curl -H "X-API-Key: $DRIFTREC_ADMIN_KEY"' if needs_key else "curl"
    rating = json.dumps({"user_id": "you", "item_id": "m001", "rating": 5})
    print(
        f"""
Open {url}/#/users/{CONVERT}
to meet a user who has turned from {OLD_LOVE.lower()} to {NEW_LOVE.lower()}.

Or ask for their list, rate a film as a new user, and ask for your own list:

  {curl} '{url}/v1/users/{CONVERT}/recommendations?k=3'
  {curl} {url}/v1/ratings -H 'Content-Type: application/json' -d '{rating}'
  {curl} '{url}/v1/users/you/recommendations?k=3'

The API is described at {url}/docs. Ctrl-C ends the demo and removes its data.""",
        flush=True,
    )


def _is_ready(url: str) -> bool:
    """By `http.client`, which goes through no proxy."""
    from http.client import HTTPConnection

    with suppress(OSError), closing(HTTPConnection(url.removeprefix("http://"))) as connection:
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    return False
