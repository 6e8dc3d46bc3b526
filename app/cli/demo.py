"""The command that shows the service at work on invented data."""

import json
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from app.cli.serving import Host, Port
from app.cli.terminal import progress_bar

commands = typer.Typer()

_POLL_S = 0.05


@commands.command()
def demo(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    shop: Annotated[
        bool, typer.Option("--shop", help="Invent a shop, with purchases and an experiment.")
    ] = False,
) -> None:
    """Invent films and users whose tastes drift, train on them, and serve.

    It uses a scratch database, which is removed at exit, and never opens yours.
    """
    from app.api import server
    from app.demo.prepare import demo_settings, prepare_films, prepare_shop
    from app.demo.warm_up import warmed_up
    from app.domain.values import system_clock
    from app.settings import Settings

    prepare, tour = (prepare_shop, _shop_tour) if shop else (prepare_films, _film_tour)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # so that the folder is still removed
    with TemporaryDirectory(prefix="driftrec-demo-") as folder:
        settings = demo_settings(Settings.load(), Path(folder))
        print("Preparing the demo.", file=sys.stderr)
        with (
            progress_bar() as progress,
            warmed_up(partial(_show_compiling, progress), is_rated=not shop),
        ):
            prepare(settings, system_clock(), progress)

        def announce(url: str) -> None:
            curl = 'curl -H "X-API-Key: $DRIFTREC_ADMIN_KEY"' if settings.has_keys else "curl"
            threading.Thread(target=_welcome, args=(url, tour(url, curl)), daemon=True).start()

        server.serve(settings, host=host, port=port, announce=announce)


def _show_compiling(progress: Callable[[str, float], None], share: float) -> None:
    if not share:
        print("This first start compiles the model's code. Later ones do not.", file=sys.stderr)
    progress("compiling", share)


def _film_tour(url: str, curl: str) -> str:
    from app.demo.viewers import CONVERT, NEW_LOVE, OLD_LOVE

    rating = json.dumps({"user_id": "you", "item_id": "m001", "rating": 5})
    return f"""
Open {url}/#/users/{CONVERT}
to meet a user who has turned from {OLD_LOVE.lower()} to {NEW_LOVE.lower()}.

Or ask for their list, rate a film as a new user, and ask for your own list:

  {curl} '{url}/v1/users/{CONVERT}/recommendations?k=3'
  {curl} {url}/v1/ratings -H 'Content-Type: application/json' -d '{rating}'
  {curl} '{url}/v1/users/you/recommendations?k=3'
"""


def _shop_tour(url: str, curl: str) -> str:
    from app.demo.shoppers import NEW_HOBBY, OLD_HOBBY, REGULAR

    cheap = "-G --data-urlencode 'filter=metadata.price < 20'"
    view = json.dumps({"user_id": "you", "item_id": "p001", "type": "view"})
    return f"""
Open {url}/#/users/{REGULAR}
to meet a shopper who has turned from {OLD_HOBBY.lower()} to the {NEW_HOBBY.lower()},
and {url}/#/experiments to see what personal lists are worth.

Or ask for their list under a price, view a product as a new user, and ask for your own list:

  {curl} '{url}/v1/users/{REGULAR}/recommendations?k=3' {cheap}
  {curl} {url}/v1/ratings -H 'Content-Type: application/json' -d '{view}'
  {curl} '{url}/v1/users/you/recommendations?k=3'
"""


def _welcome(url: str, tour: str) -> None:
    while not _is_ready(url):
        time.sleep(_POLL_S)
    ending = f"The API is described at {url}/docs. Ctrl-C ends the demo and removes its data."
    print(f"{tour}\n{ending}", flush=True)


def _is_ready(url: str) -> bool:
    """By `http.client`, which goes through no proxy."""
    from http.client import HTTPConnection

    with suppress(OSError), closing(HTTPConnection(url.removeprefix("http://"))) as connection:
        connection.request("GET", "/health/ready")
        return connection.getresponse().status == 200
    return False
