"""The frame of the commands that keep running."""

import gc
import json
import logging
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from typing import Annotated

import typer

from themis_client.cli.shared.output import printable

# A container is usually killed 10 seconds after it is told to stop.
_STOP_SECONDS = 8

CorsOrigins = Annotated[
    list[str] | None,
    typer.Option(
        "--cors-origin",
        metavar="ORIGIN",
        help="Let pages of this origin call it, or of any with *. Repeat it for each.",
    ),
]


class _Lines(logging.Formatter):
    """Formats log records without control characters."""

    def format(self, record: logging.LogRecord) -> str:
        return printable(super().format(record))


def log_progress() -> None:
    """Only this package's loggers: those of the libraries name URLs."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines("%(asctime)s %(levelname)s %(message)s"))
    logger = logging.getLogger("themis_client")
    logger.handlers[:] = [handler]
    logger.setLevel(logging.INFO)


def serve_forever(service: AbstractContextManager[str], address: str, as_json: bool) -> None:
    """Prints one line once the service listens."""
    log_progress()
    with service as url:
        wait_forever({"url": url, "address": address}, f"Serving as {address} at {url}", as_json)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Inside it, SIGTERM and SIGINT end the block, and then the process, with status 0.

    Whatever still hangs after some seconds is abandoned, which is as safe as a crash.
    """
    signals, sender = socket.socketpair()
    sender.setblocking(False)

    def end_in_time() -> None:
        """It hears of the signal even while the main thread is stuck outside Python."""
        with signals:
            while received := signals.recv(1):
                if received[0] in (signal.SIGINT, signal.SIGTERM):
                    time.sleep(_STOP_SECONDS)
                    os._exit(0)

    threading.Thread(target=end_in_time, daemon=True).start()
    with sender, ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(sender.fileno()))
        former = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, former)
        yield


def wait_forever(fields: Mapping[str, object], sentence: str, as_json: bool) -> None:
    gc.freeze()  # The collector need not search the modules again and again.
    print(json.dumps(fields) if as_json else printable(sentence), flush=True)
    while True:
        time.sleep(3_600)
