"""Serving calls together that would cost more one by one."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Generic, TypeVar

from themis_client.common import forks

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Grouping(Generic[_Item, _Result]):
    """A call that finds `width` groups under way joins the next one. None waits for company.

    `serve` gives each item's result, or the error that its call is to raise.
    """

    _lock = forks.lock()

    def __init__(
        self,
        serve: Callable[[list[_Item]], Sequence[_Result | Exception]],
        *,
        size: int,
        width: int,
    ) -> None:
        self._serve, self._size, self._width = serve, size, width
        self._clear()
        forks.after_fork(self, Grouping._clear)

    def _clear(self) -> None:
        self._free = self._width
        self._waiting: list[_Call[_Item, _Result]] = []

    def __call__(self, item: _Item) -> _Result:
        call = _Call[_Item, _Result](item)
        with self._lock:
            self._waiting.append(call)
            self._start_a_group()
        call.woken.wait()
        if call.group:
            try:
                self._run(call.group)
            finally:
                with self._lock:
                    self._free += 1
                    self._start_a_group()
        return call.result.result()

    def _start_a_group(self) -> None:
        if self._free and self._waiting:
            self._free -= 1
            group, self._waiting = self._waiting[: self._size], self._waiting[self._size :]
            group[0].group = group
            group[0].woken.set()

    def _run(self, group: list["_Call[_Item, _Result]"]) -> None:
        outcomes: Sequence[_Result | BaseException]
        try:
            outcomes = self._serve([call.item for call in group])
        except BaseException as error:
            outcomes = [error] * len(group)
        for call, outcome in zip(group, outcomes, strict=True):
            if isinstance(outcome, BaseException):
                call.result.set_exception(outcome)
            else:
                call.result.set_result(outcome)
            call.group = []
            call.woken.set()


class _Call(Generic[_Item, _Result]):
    """One caller that waits for its group to be served.

    It is woken with its result, or with a `group` that its thread is to serve.
    """

    def __init__(self, item: _Item) -> None:
        self.item, self.woken = item, threading.Event()
        self.result: Future[_Result] = Future()
        self.group: list[_Call[_Item, _Result]] = []
