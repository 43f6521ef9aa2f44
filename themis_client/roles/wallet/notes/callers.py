"""Whether the caller of a payment has received its receipt.

A wallet's method normally takes its own return as that moment. Code that can still lose the receipt
afterwards, as a cancelled coroutine can, calls the method through a `Caller` of its own.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import ParamSpec, TypeVar

from themis_client.errors import StorageError

log = logging.getLogger("themis_client.wallet")
_P = ParamSpec("_P")
_R = TypeVar("_R")

_outer: ContextVar["Caller | None"] = ContextVar("caller", default=None)


class Caller:
    """Someone who waits for one payment. It ends with `receive`, or with `leave`."""

    def __init__(self) -> None:
        self.has_left = False
        # The wallet sets these: they take the payment off its pending list, and put it back.
        self.acknowledge: Callable[[], None] = lambda: None
        self.restore: Callable[[], None] = lambda: None
        self._has_received, self._lock = False, threading.Lock()

    def run(self, method: Callable[_P, _R], *args: _P.args, **kwargs: _P.kwargs) -> _R:
        """Call a wallet's paying method. The payment stays pending until `receive`."""
        context = copy_context()
        context.run(_outer.set, self)
        return context.run(method, *args, **kwargs)

    def receive(self) -> None:
        """It raises no StorageError, since an error would make the caller pay again."""
        with self._lock:
            if not self.has_left:
                self._has_received = True
                try:
                    self.acknowledge()
                except StorageError as error:
                    log.warning("A payment went through, and may still show as pending. %s", error)

    def leave(self) -> None:
        """The receipt did not reach the caller, even if `receive` has been called."""
        with self._lock:
            self.has_left = True
            if self._has_received:
                self.restore()

    def __enter__(self) -> "Caller":
        return self

    def __exit__(self, error: object, *_: object) -> None:
        try:
            if error is None:
                self.receive()
        except BaseException:
            self.leave()
            raise
        if error is not None:
            self.leave()


@contextmanager
def current_caller() -> Iterator[Caller]:
    """The one that is running this method, or else one that receives when the block ends."""
    if outer := _outer.get():
        _outer.set(None)  # A relay may make payments of its own.
        yield outer
    else:
        with Caller() as caller:
            yield caller
