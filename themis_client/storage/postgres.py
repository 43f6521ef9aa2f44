"""PostgreSQL, through psycopg. Each kind of database is a schema, so one URL can serve them all."""

import hashlib
import re
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from typing import Any

from psycopg.pq import TransactionStatus

from themis_client.common import forks
from themis_client.errors import StorageError
from themis_client.storage.connection_pool import Pool
from themis_client.storage.engine import BUSY_SECONDS, forked_inside
from themis_client.storage.replication import UNPREPARED, preparation
from themis_client.storage.schemas import Schema, SqliteOnly
from themis_client.storage.server import Connection, Server, is_pooled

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

_BEGIN = "BEGIN ISOLATION LEVEL READ COMMITTED"
# From PostgreSQL 17 on, a server can limit how long any transaction lasts.
_UNLIMITED = (
    "SELECT set_config('transaction_timeout', '0', true) "
    "WHERE current_setting('transaction_timeout', true) != '0'"
)
_DURABLE = (
    "CASE current_setting('synchronous_commit') "
    "WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END"
)

_engines: "weakref.WeakValueDictionary[object, Postgres]" = weakref.WeakValueDictionary()


@lru_cache(maxsize=4)
def connect(url: str, schema: Schema) -> "Postgres":
    """All in this process share one pool. The last few outlive their users, to reopen at once."""
    key = url, schema
    return _engines.get(key) or _engines.setdefault(key, Postgres(url, schema))


class _Current(threading.local):
    """This thread's open transaction, if it has one."""

    connection: Connection | None = None
    scopes: frozenset[str] = frozenset()


class Postgres:
    """The transactions of one scope take turns under a lock, as all of SQLite's do."""

    _current = forks.per_process(lambda _: _Current())
    _turns = forks.per_process(lambda _: weakref.WeakValueDictionary[str, Any]())
    _lock = forks.lock()

    def __init__(self, url: str, schema: Schema) -> None:
        self._space = "themis_" + schema.kind.replace("-", "_")
        self._server = Server(url, schema.kind)
        self._pool, self.name = Pool(self._server), self._server.name
        self._is_prepared = self._server.wants_standby  # Only a writer can prepare the tables.
        settings = {
            "search_path": self._space,
            "lock_timeout": f"{BUSY_SECONDS}s",
            "idle_in_transaction_session_timeout": f"{schema.longest_pause}s",
        }
        local = ", ".join(f"set_config('{key}', '{text}', true)" for key, text in settings.items())
        # Each transaction begins with this, even that of a single read.
        self._opening = f"SELECT {self._server.is_unfit}, {local}, {_DURABLE}"

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        query = self._server.query
        if connection := self._current.connection:
            return query(connection, statement, values)[1]
        with self._pool.borrowed(lambda c: query(c, statement, values, self._opening)) as (_, rows):
            return rows

    @contextmanager
    def transaction(self, scope: str) -> Iterator[bool]:
        current = self._current
        if current.connection:
            if scope not in current.scopes:
                self.execute("SELECT pg_advisory_xact_lock(?)", [self._key("scope", scope)])
                current.scopes |= {scope}
            yield False
            return

        def begin(connection: Connection) -> tuple[list[Any], list[Any]]:
            opening, key = f"{self._opening}, pg_advisory_xact_lock(?)", self._key("scope", scope)
            return self._server.query(connection, opening, [key], _BEGIN)[1], []

        with self._turn(scope), self._pool.borrowed(begin) as (connection, _):
            current.connection, current.scopes = connection, frozenset([scope])
            try:
                yield True
                if current is not self._current:
                    raise forked_inside("a transaction")
                if connection.pgconn.transaction_status == TransactionStatus.INERROR:
                    self.execute("SELECT 1")  # This raises, where COMMIT would quietly roll back.
                self._server.run(connection, "COMMIT")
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

    def _key(self, use: str, name: str) -> int:
        digest = hashlib.sha256(f"{self._space} {use} {name}".encode()).digest()
        return int.from_bytes(digest[:8]) >> 1

    def version(self) -> int:
        rows = self.execute(
            "SELECT tablename, has_schema_privilege(oid, 'USAGE') FROM pg_namespace "
            "LEFT JOIN pg_tables ON schemaname = nspname WHERE nspname = ?",
            [self._space],
        )
        if rows and not rows[0][1]:
            raise self._server.failure(f"permission denied for USAGE of the schema {self._space}")
        tables = [table for table, _ in rows if table]
        if tables and "version" not in tables:
            raise StorageError(
                f"Cannot use {self.name}: its schema {self._space} holds other data. Check the URL."
            )
        if not tables:
            return 0
        ((number,),) = self.execute("SELECT max(number) FROM version")
        if number is None:
            raise StorageError(
                f"Cannot use {self.name}: its tables are there, but not their rows. Wait until the "
                "subscription or restore has copied them."
            )
        return int(number)

    def prepare(self) -> None:
        """Each table in a transaction of its own, so that none deadlocks with a running writer."""
        while not self._is_prepared and self.execute(UNPREPARED, [self._space]):
            with self.transaction(""):
                self._prepare(self.execute(f"{UNPREPARED} LIMIT 1", [self._space]))
        self._is_prepared = True

    def _prepare(self, tables: list[Any]) -> None:
        for table in tables:
            for statement in preparation(self._space, *table):
                self.execute(statement)

    def upgrade(self, statements: Sequence[str], version: int) -> None:
        # A user who may not create schemas can be given one.
        if not self.execute("SELECT 1 FROM pg_namespace WHERE nspname = ?", [self._space]):
            self.execute(f"CREATE SCHEMA {self._space}")
        for statement in statements:
            if not isinstance(statement, SqliteOnly):
                self.execute(_translate(statement))
        self.execute("CREATE TABLE IF NOT EXISTS version (number BIGINT NOT NULL)")
        self._prepare(self.execute(UNPREPARED, [self._space]))
        self.execute("DELETE FROM version")
        self.execute("INSERT INTO version VALUES (?)", [version])

    def seat(self, names: Sequence[str]) -> "_Seat":
        keys = sorted(self._key("seat", name) for name in names)
        return _Seat(self, self._server, self._pool, keys)

    def release(self) -> None:
        """The pool closes the connections that stay idle."""


class _Seat:
    """Advisory locks of a transaction that stays open, which a thread keeps from falling silent.

    A pooler keeps a transaction on one session, as it would not keep a session's locks. This one
    writes nothing and holds no snapshot, so it does not hold up vacuuming.
    """

    def __init__(self, engine: Postgres, server: Server, pool: Pool, keys: Sequence[int]) -> None:
        self._engine, self._server, self._pool, self._keys = engine, server, pool, keys
        self._connection: Connection | None = None
        self._held = ExitStack()

    def take(self) -> bool:
        locks = " AND ".join(["true", *(f"pg_try_advisory_xact_lock({k})" for k in self._keys)])
        if not (self._connection and self._is_fit()):
            self.leave()
            self._connection = self._server.connect()
            self._held.callback(self._connection.close)
        connection, run = self._connection, self._server.run
        with ExitStack() as failing:
            failing.callback(self._unlock, connection)
            silence = f"SET LOCAL idle_in_transaction_session_timeout = '{SEAT_SECONDS}s'"
            if not run(connection, _BEGIN, silence, f"SELECT {locks}", _UNLIMITED)[0][0]:
                return False
            # If the seat has a pooler's only connection, this waits until the server ends the seat.
            self._engine.execute("SELECT 1")
            if not self.is_held():
                raise self._server.failure(
                    "the lead was lost while a second connection was awaited. Behind a pooler, "
                    "allow at least two connections to the server"
                )
            failing.pop_all()
        left = threading.Event()
        beat = threading.Thread(
            target=self._beat, args=(connection, left), name="seat", daemon=True
        )
        beat.start()
        self._held.callback(beat.join)
        self._held.callback(self._unlock, connection)
        self._held.callback(left.set)
        return True

    def is_held(self) -> bool:
        """The locks last as long as the transaction, and count only on a writable server."""
        # The rollback frees the catalogs that the question has read.
        return self._is_fit("SAVEPOINT asking; {}; ROLLBACK TO asking; RELEASE asking")

    def leave(self) -> None:
        self._held.close()
        self._connection = None

    def _is_fit(self, template: str = "{}") -> bool:
        question = template.format(f"SELECT NOT ({self._server.is_unfit})")
        with suppress(StorageError):
            return bool(self._connection and self._server.run(self._connection, question)[0][0])
        return False

    def _unlock(self, connection: Connection) -> None:
        """To close it would free them too, but only a moment after `leave` has returned."""
        with suppress(StorageError):
            if connection.pgconn.transaction_status != TransactionStatus.IDLE:
                self._server.run(connection, "ROLLBACK")

    def _beat(self, connection: Connection, left: threading.Event) -> None:
        while not left.wait(SEAT_SECONDS / 5) and self.is_held():
            # A pooler that pauses holds back every query until this transaction ends.
            if is_pooled(connection) and self._pool.longest_wait() > SEAT_SECONDS:
                self._unlock(connection)
                return


def _translate(statement: str) -> str:
    for pattern, replacement in _TRANSLATIONS:
        statement = re.sub(pattern, replacement, statement)
    return statement
