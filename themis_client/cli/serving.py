"""The frame of the commands that keep running."""

import gc
import json
import logging
import signal
import sys
import time
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from typing import Annotated

import typer

from themis_client.cli.output import printable

CorsOrigins = Annotated[
    list[str] | None,
    typer.Option(
        "--cors-origin",
        metavar="ORIGIN",
        help="Let pages of this origin call it, or of any with *. Repeat it for each.",
    ),
]


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def log_progress() -> None:
    """Only this package's loggers: those of the libraries name URLs."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("themis_client")
    logger.handlers[:] = [handler]
    logger.setLevel(logging.INFO)


def serve_until_stopped(service: AbstractContextManager[str], address: str, as_json: bool) -> None:
    """Prints one line once the service listens. SIGTERM and SIGINT end it with status 0."""
    with until_stopped(), service as url:
        wait_forever({"url": url, "address": address}, f"Serving as {address} at {url}", as_json)


def until_stopped() -> AbstractContextManager[None]:
    """Inside it, SIGTERM and SIGINT end the block quietly."""
    log_progress()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return suppress(KeyboardInterrupt)


def wait_forever(fields: Mapping[str, object], sentence: str, as_json: bool) -> None:
    gc.freeze()  # The collector need not search the modules again and again.
    print(json.dumps(fields) if as_json else printable(sentence), flush=True)
    while True:
        time.sleep(3_600)
