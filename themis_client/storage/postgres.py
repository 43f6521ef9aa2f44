"""PostgreSQL, through psycopg. Each kind of database is a schema, so one URL can serve them all."""

import hashlib
import os
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from psycopg.pq import TransactionStatus

from themis_client.errors import StorageError
from themis_client.storage.engine import BUSY_SECONDS
from themis_client.storage.pool import Connection, Pool
from themis_client.storage.schemas import Schema, SqliteOnly

# The server takes its seat from a holder that is silent for so many seconds.
SEAT_SECONDS = 15.0
# SQLite's words, and what they become. Released migrations depend on these, so they never change.
_TRANSLATIONS = [
    (r"\bBLOB\b", "BYTEA"),
    (r"\bINTEGER\b", "BIGINT"),
    (r"\buser\b", '"user"'),
    (r"(?s)^(CREATE TABLE .*)\)$", r"\1, rowid BIGINT GENERATED ALWAYS AS IDENTITY)"),
    (r" WITHOUT ROWID$", ""),
]

_engines: dict[object, "Postgres"] = {}


def connect(url: str, schema: Schema) -> "Postgres":
    """All in this process share one pool, which outlives them so that the next opens at once."""
    key = os.getpid(), url, schema
    return _engines.get(key) or _engines.setdefault(key, Postgres(url, schema))


class _Current(threading.local):
    connection: Connection | None = None
    scopes: frozenset[str] = frozenset()


class Postgres:
    """The transactions of one scope take turns under a lock, as all of SQLite's do."""

    def __init__(self, url: str, schema: Schema) -> None:
        self._space = "themis_" + schema.kind.replace("-", "_")
        settings = {
            "search_path": self._space,
            "idle_in_transaction_session_timeout": f"{schema.longest_pause}s",
        }
        self._pool, self._current = Pool(url, schema.kind, settings), _Current()
        self.name = self._pool.name
        self._turns: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        if connection := self._current.connection:
            return self._pool.run(connection, statement, values)
        with self._pool.borrowed(statement, values) as (_, rows):
            return rows

    @contextmanager
    def transaction(self, scope: str) -> Iterator[bool]:
        current = self._current
        if current.connection:
            if scope not in current.scopes:
                self.execute(self._locking(scope))
                current.scopes |= {scope}
            yield False
            return
        begin = f"BEGIN ISOLATION LEVEL READ COMMITTED; {self._locking(scope)}"
        with self._turn(scope), self._pool.borrowed(begin) as (connection, _):
            current.connection, current.scopes = connection, frozenset([scope])
            try:
                yield True
                if connection.pgconn.transaction_status == TransactionStatus.INERROR:
                    self.execute("SELECT 1")  # This raises, where COMMIT would quietly roll back.
                self.execute("COMMIT")
            finally:
                current.connection = None

    @contextmanager
    def _turn(self, scope: str) -> Iterator[None]:
        """Threads queue here, where they hold no connection that another scope could use."""
        with self._lock:
            turn = self._turns.setdefault(scope, threading.Lock())
        if not turn.acquire(timeout=BUSY_SECONDS):
            raise StorageError(f"Another transaction holds up {self.name}. Try again.")
        try:
            yield
        finally:
            turn.release()

    def _locking(self, scope: str) -> str:
        return f"SELECT pg_advisory_xact_lock({self._key('scope', scope)})"

    def _key(self, use: str, name: str) -> int:
        digest = hashlib.sha256(f"{self._space} {use} {name}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 1

    def version(self) -> int:
        query = "SELECT tablename FROM pg_tables WHERE schemaname = ?"
        tables = self.execute(query, [self._space])
        if tables and ("version",) not in tables:
            raise StorageError(
                f"Cannot use {self.name}: its schema {self._space} holds other data. Check the URL."
            )
        return int(self.execute("SELECT number FROM version")[0][0]) if tables else 0

    def upgrade(self, statements: Sequence[str], version: int) -> None:
        # A user who may not create schemas can be given one.
        if not self.execute("SELECT 1 FROM pg_namespace WHERE nspname = ?", [self._space]):
            self.execute(f"CREATE SCHEMA {self._space}")
        for statement in statements:
            if not isinstance(statement, SqliteOnly):
                self.execute(_translate(statement))
        self.execute("CREATE TABLE IF NOT EXISTS version (number BIGINT NOT NULL)")
        self.execute("DELETE FROM version")
        self.execute("INSERT INTO version VALUES (?)", [version])

    def seat(self, names: Sequence[str]) -> "_Seat":
        return _Seat(self._pool, sorted(self._key("seat", name) for name in names))

    def release(self) -> None:
        """The server closes the connections that stay idle."""


class _Seat:
    """Advisory locks of a connection of its own, which a thread keeps from falling silent."""

    def __init__(self, pool: Pool, keys: Sequence[int]) -> None:
        self._pool, self._keys = pool, keys
        self._connection: Connection | None = None
        self._held = ExitStack()

    def take(self) -> bool:
        if not self.is_held():
            self.leave()
            self._connection = self._pool.open(idle_session_timeout=f"{SEAT_SECONDS}s")
            self._held.callback(self._connection.close)
        connection, run = self._connection, self._pool.run
        assert connection is not None
        if not all(run(connection, f"SELECT pg_try_advisory_lock({k})")[0][0] for k in self._keys):
            run(connection, "SELECT pg_advisory_unlock_all()")
            return False
        left = threading.Event()
        beat = threading.Thread(target=self._beat, args=(left,), name="seat", daemon=True)
        beat.start()
        self._held.callback(beat.join)
        self._held.callback(self._unlock, connection)
        self._held.callback(left.set)
        return True

    def is_held(self) -> bool:
        """The locks last as long as the connection."""
        with suppress(StorageError):
            return bool(self._connection and self._pool.run(self._connection, "SELECT 1"))
        return False

    def leave(self) -> None:
        self._held.close()
        self._connection = None

    def _unlock(self, connection: Connection) -> None:
        """To close it would free them too, but only a moment after `leave` has returned."""
        with suppress(StorageError):
            self._pool.run(connection, "SELECT pg_advisory_unlock_all()")

    def _beat(self, left: threading.Event) -> None:
        while not left.wait(SEAT_SECONDS / 5) and self.is_held():
            pass


def _translate(statement: str) -> str:
    for pattern, replacement in _TRANSLATIONS:
        statement = re.sub(pattern, replacement, statement)
    return statement
