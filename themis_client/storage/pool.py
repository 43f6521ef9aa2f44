"""A few connections to PostgreSQL, which threads share and a server's restart does not spoil."""

import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import TransactionStatus

from themis_client.common.environment import find_secret
from themis_client.errors import InputError, StorageError
from themis_client.storage.engine import BUSY_SECONDS
from themis_client.storage.location import BAD_URL, shown

Connection = psycopg.Connection[Any]

_SIZE = 10
# The URL can override these. Without them a server that has vanished would be awaited for hours.
_DEFAULTS = {
    "fallback_application_name": "themis",
    "target_session_attrs": "read-write",
    "connect_timeout": "10",
    "keepalives_idle": "10",
    "keepalives_interval": "5",
    "keepalives_count": "3",
    "tcp_user_timeout": "25000",
}
_SESSION = {"lock_timeout": f"{BUSY_SECONDS}s", "idle_session_timeout": "5min"}
_DURABLE = (
    "SELECT set_config('synchronous_commit', 'on', false) "
    "WHERE current_setting('synchronous_commit') = 'off'"
)


class Pool:
    """It connects in the caller's thread and logs nothing, so each error tells its own cause."""

    def __init__(self, url: str, kind: str, settings: Mapping[str, str]) -> None:
        self.name = f"the {kind} database {shown(url)}"
        self._parameters = _DEFAULTS | _parse(url)
        self._settings = _SESSION | dict(settings)
        self._room = threading.Semaphore(_size())
        self._idle: list[Connection] = []

    def open(self, **settings: str) -> Connection:
        """A connection outside the pool."""
        password = find_secret("THEMIS_DATABASE_PASSWORD")
        parameters: dict[str, Any] = {"password": password, **self._parameters}
        try:
            connection = psycopg.connect(autocommit=True, client_encoding="utf8", **parameters)
        except (psycopg.Error, UnicodeError) as error:
            raise self._failure(error) from None
        wanted = [f"SET {name} = '{value}'" for name, value in (self._settings | settings).items()]
        try:
            self.run(connection, "; ".join([*wanted, _DURABLE]))
        except BaseException:
            connection.close()
            raise
        return connection

    def run(self, connection: Connection, statement: str, values: Sequence[Any] = ()) -> list[Any]:
        try:
            if values:
                cursor = connection.execute(statement.replace("?", "%s"), values, binary=True)
            else:
                cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.rownumber is not None else []
        except psycopg.Error as error:
            raise self._failure(error) from None

    @contextmanager
    def borrowed(
        self, first: str, values: Sequence[Any] = ()
    ) -> Iterator[tuple[Connection, list[Any]]]:
        """A connection that has answered `first`, which must be harmless to repeat; and its rows.

        A transaction that is left open is rolled back.
        """
        if not self._room.acquire(timeout=BUSY_SECONDS):
            raise StorageError(
                f"All connections to {self.name} are busy. Try again, or raise "
                "THEMIS_DATABASE_CONNECTIONS."
            )
        connection = None
        try:
            while True:
                try:
                    connection, is_new = self._idle.pop(), False
                except IndexError:
                    connection, is_new = self.open(), True
                try:
                    rows = self.run(connection, first, values)
                    break
                except StorageError:
                    if is_new or not connection.closed:  # Otherwise it ended while it was idle.
                        raise
                    connection.close()
            yield connection, rows
        finally:
            if connection:
                self._put_back(connection)
            self._room.release()

    def _put_back(self, connection: Connection) -> None:
        with suppress(psycopg.Error):
            connection.rollback()
        if connection.pgconn.transaction_status == TransactionStatus.IDLE:
            self._idle.append(connection)
        else:
            connection.close()

    def _failure(self, error: Exception) -> StorageError:
        """Only the first line: the rest can quote the values of a row."""
        cause = " ".join(str(error).partition("\n")[0].split()).rstrip(".")
        if isinstance(error, UnicodeError):
            cause = "its URL or password is not valid text"
        return StorageError(
            f"Cannot use {self.name}: {cause}. Check the URL, the password, and that PostgreSQL "
            "14 or later runs there."
        )


def _parse(url: str) -> dict[str, Any]:
    with suppress(psycopg.Error, UnicodeError):  # Its message can quote the whole URL.
        return conninfo_to_dict(url)
    raise InputError(BAD_URL)


def _size() -> int:
    text = os.environ.get("THEMIS_DATABASE_CONNECTIONS") or str(_SIZE)
    if not (text.isdecimal() and len(text) < 5 and int(text)):
        raise InputError("Set THEMIS_DATABASE_CONNECTIONS to a number from 1 to 9999.")
    return int(text)
