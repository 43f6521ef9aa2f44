"""What a forked process must not share with its parent: connections, locks and work under way.

A child has none of its parent's other threads, so whatever they held would stay held for ever. Not
every forking server runs Python's fork hooks, so each use compares the process id as well.
"""

import atexit

# These two take locks in fork hooks of their own, which must be registered before ours.
import concurrent.futures.thread  # noqa: F401
import logging  # noqa: F401
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

_T = TypeVar("_T")
_IMPORT_SECONDS = 10

_pid, _forks = os.getpid(), 0
_noticing: "dict[tuple[int, int], threading.RLock]" = {}
_watched: weakref.WeakKeyDictionary[Any, Callable[[Any], None]] = weakref.WeakKeyDictionary()


def process() -> int:
    """A number that differs from that of each of this process's ancestors, as its id may not."""
    global _pid, _forks
    forks = _forks
    if (pid := os.getpid()) != _pid:
        with _noticing.setdefault((pid, forks), threading.RLock()):
            if pid != _pid:
                _free_cached_properties()
                for reference in _watched.keyrefs():
                    if (holder := reference()) is not None:
                        _watched[holder](holder)
                _forks += 1
                _pid = pid
    return _forks


def after_fork(holder: _T, let_go: Callable[[_T], None]) -> None:
    """Each child calls `let_go(holder)`, if that still exists. It must not wait, raise, or use
    anything that is `per_process`."""
    _watched[holder] = let_go


class per_process(Generic[_T]):
    """An attribute that each process makes for itself, when it first reads it.

    Threads that race may each call `make`, and then all get the same one of the results.
    """

    def __init__(self, make: Callable[[Any], _T]) -> None:
        self._make = make

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, holder: object, owner: type | None = None) -> _T:
        if holder is None:
            return self  # type: ignore[return-value]
        values, key = vars(holder), f"{self._name} in process {process()}"
        value: _T = values[key] if key in values else values.setdefault(key, self._make(holder))
        return value


def lock() -> "per_process[threading.Lock]":
    return per_process(lambda _: threading.Lock())


def reentrant_lock() -> "per_process[threading.RLock]":
    return per_process(lambda _: threading.RLock())


def _free_cached_properties() -> None:
    """In Python 3.11 each has a lock, which a thread holds while it asks a node for the value."""
    if sys.version_info < (3, 12):
        modules = [m for name, m in sys.modules.copy().items() if name.startswith("themis_client.")]
        classes = {c for m in modules if m for c in vars(m).copy().values() if isinstance(c, type)}
        for member in (member for each in classes for member in vars(each).values()):
            if isinstance(member, cached_property):
                vars(member)["lock"] = threading.RLock()


def _await_imports() -> None:
    """A module that another thread is importing would stay locked, and half made, in the child."""
    locks = getattr(sys.modules.get("_frozen_importlib"), "_module_locks", {})
    deadline = time.monotonic() + _IMPORT_SECONDS
    while time.monotonic() < deadline:
        others = {thread.ident for thread in threading.enumerate()} - {threading.get_ident(), None}
        if not any(getattr(lock(), "owner", None) in others for lock in locks.copy().values()):
            return
        time.sleep(0.01)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_await_imports, after_in_child=process)
    atexit.register(process)  # Before the interpreter closes what the child has never touched.
