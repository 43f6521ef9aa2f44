"""Worker processes that end with their parent and are replaced when one of them dies."""

import functools
import gc
import importlib
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from typing import Any, ParamSpec, TypeVar

from themis_client.common import forks
from themis_client.errors import ServiceError

_P = ParamSpec("_P")
_R = TypeVar("_R")


class WorkerPool(Executor):
    """A worker unpickles each function once, and with it a campaign's keys and prices.

    Calls that were running when a worker died raise BrokenExecutor. Later ones get new workers.
    """

    _lock = forks.lock()

    def __init__(self, size: int) -> None:
        self._size, self._process, self._closed = size, forks.process(), False
        self.restarts = 0
        self._pool = self._start()

    def submit(self, fn: Callable[_P, _R], /, *args: _P.args, **kwargs: _P.kwargs) -> Future[_R]:
        function = pickle.dumps(fn)
        with self._lock:
            if self._closed:
                raise ServiceError("The service is stopping.")
            if self._process != forks.process():
                self._pool, self._process = self._start(), forks.process()
            try:
                return self._pool.submit(_call, function, args, kwargs)
            except BrokenExecutor:
                self._pool.shutdown(wait=False)
                self.restarts += 1
                self._pool = self._start()
                return self._pool.submit(_call, function, args, kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        with self._lock:
            self._closed = True
        if self._process == forks.process():
            self._pool.shutdown(wait, cancel_futures=cancel_futures)

    def _start(self) -> ProcessPoolExecutor:
        # A fork would copy the locks that the service's threads hold.
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(self._size, context, _prepare)
        try:
            # Workers start on demand. This starts them all, so that no claim waits for one.
            for started in [pool.submit(os.getpid) for _ in range(self._size)]:
                started.result()
        except BrokenExecutor:
            raise ServiceError(
                "The worker processes did not start. A script that starts the service must do so "
                'under `if __name__ == "__main__":`.'
            ) from None
        return pool


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when to stop.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    importlib.import_module("themis_client.roles.operator.intake.evaluation")
    gc.freeze()  # The collector need not search the modules again and again.


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    if parent is not None:
        parent.join()
        os._exit(1)


@functools.lru_cache(maxsize=256)
def _load(function: bytes) -> Any:
    return pickle.loads(function)


def _call(function: bytes, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    return _load(function)(*args, **kwargs)
