"""A few connections to PostgreSQL, which threads share and no restart or switchover spoils."""

import logging
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg_pool import ConnectionPool, PoolTimeout

from themis_client.common import forks
from themis_client.errors import InputError, StorageError, ThemisError
from themis_client.storage.engine import BUSY_SECONDS
from themis_client.storage.server import Connection, Server

_SIZE, _TRIES, _NAME = 10, 3, "themis-pool"

# Its threads would log each failure to connect, which the caller gets as an error.
logging.getLogger("psycopg.pool").addFilter(lambda r: not str(r.threadName).startswith(_NAME))


class _Connections(ConnectionPool[Connection]):
    """psycopg's pool, but a caller learns at once why it cannot connect. It never sees the URL."""

    def __init__(self, server: Server, size: int, owner: object) -> None:
        self._server, self._is_connecting = server, False
        weakref.finalize(owner, self._end, forks.process()).atexit = False
        # When the last attempt that failed began, and its error.
        self._failed: tuple[float, ThemisError] | None = None
        super().__init__(
            connection_class=self,  # type: ignore[arg-type]
            name=_NAME,
            open=False,
            min_size=0,
            max_size=size,
            max_idle=60,
            num_workers=1,
            reconnect_timeout=-1,  # It gives up at once, and the next caller starts afresh.
        )

    def connect(self, *_: object) -> Connection:
        began, self._is_connecting = time.monotonic(), True
        try:
            return self._server.connect()
        except ThemisError as error:
            self._failed = began, error
            raise
        finally:
            self._is_connecting = False

    def take(self) -> Connection:
        self.open()
        began = time.monotonic()
        while time.monotonic() < began + BUSY_SECONDS:
            with suppress(PoolTimeout):
                return self.getconn(0.1)
            if (failed := self._failed) and failed[0] >= began:
                raise type(failed[1])(*failed[1].args)
        if self._is_connecting:
            raise self._server.failure(f"no host answered in {BUSY_SECONDS} s")
        raise StorageError(
            f"No connection to {self._server.name} came free in time. Try again, or raise "
            "THEMIS_DATABASE_CONNECTIONS."
        )

    def _end(self, process: int) -> None:
        """In a new thread, since the garbage collector can call this in one of the pool's own."""
        if process == forks.process():
            threading.Thread(target=self.close, name=_NAME, daemon=True).start()

    def __del__(self) -> None:
        """It would wait for threads that a forked or ending process no longer runs."""


class Pool:
    """The connections of one process to one PostgreSQL database."""

    _connections = forks.per_process(lambda pool: _Connections(pool._server, pool._size, pool))
    # Since when each borrower has waited for its first answer, by its thread.
    _waits = forks.per_process(lambda _: dict[int, float]())

    def __init__(self, server: Server) -> None:
        self._server, self._size = server, _size()

    def longest_wait(self) -> float:
        """The seconds for which a borrower has now been without its first answer."""
        now = time.monotonic()
        return now - min(self._waits.copy().values(), default=now)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        waits, thread = self._waits, threading.get_ident()
        waits[thread] = time.monotonic()
        try:
            yield
        finally:
            waits.pop(thread, None)

    @contextmanager
    def borrowed(
        self, first: Callable[[Connection], tuple[list[Any], list[Any]]]
    ) -> Iterator[tuple[Connection, list[Any]]]:
        """A connection that has answered `first`, which must be harmless to repeat; and its rows.

        `first` gives a row that begins with `Server.is_unfit`, and then those rows. A transaction
        that is left open is rolled back.
        """
        connections, failure = self._connections, None
        for _ in range(_TRIES):
            with self._waiting():
                connection = connections.take()
            try:
                try:
                    with self._waiting():
                        ((is_unfit, *_),), rows = first(connection)
                except StorageError as error:
                    if not connection.closed:  # Otherwise it may have ended while it was idle.
                        raise
                    is_unfit, failure = True, error
                if not is_unfit:
                    yield connection, rows
                    return
                connections.drain()  # The others lead to the same server.
            finally:
                if connections is self._connections:
                    with suppress(psycopg.Error):
                        connection.rollback()
                    connections.putconn(connection)
        raise failure or self._server.failure("it is read-only")


def _size() -> int:
    text = os.environ.get("THEMIS_DATABASE_CONNECTIONS") or str(_SIZE)
    if not (text.isdecimal() and len(text) < 5 and int(text)):
        raise InputError("Set THEMIS_DATABASE_CONNECTIONS to a number from 1 to 9999.")
    return int(text)
