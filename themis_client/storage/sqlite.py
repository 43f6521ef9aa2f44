"""SQLite: a file that is private to its owner, or memory."""

import hashlib
import os
import sqlite3
import threading
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from themis_client.errors import StorageError
from themis_client.storage.engine import BUSY_SECONDS
from themis_client.storage.schemas import Schema

_lock = threading.RLock()
_files: "weakref.WeakValueDictionary[object, Sqlite]" = weakref.WeakValueDictionary()


def connect(path: Path, schema: Schema) -> "Sqlite":
    """All in this process who open a file share one connection."""
    name = f"the {schema.kind} database {path}"
    with _lock, _translated(name):
        _create(path)
        stat, real = path.stat(), path.resolve()
        key = os.getpid(), real, stat.st_ino, schema
        engine = _files.get(key)
        if engine and engine.users:
            engine.users += 1
        else:
            engine = _files[key] = Sqlite(real, schema, name)
        return engine


class Sqlite:
    """One connection, which threads take in turns. `path` may be one of SQLite's special names."""

    def __init__(self, path: Path | str, schema: Schema, name: str) -> None:
        self.name, self.users = name, 1
        self._path, self._schema, self._lock = path, schema, threading.RLock()
        with _translated(name), ExitStack() as failing:
            self._connection = failing.enter_context(closing(_open(path, BUSY_SECONDS)))
            self._connection.execute("PRAGMA synchronous = EXTRA")
            self._connection.execute("PRAGMA secure_delete = ON")
            failing.pop_all()

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        with self._lock:
            try:
                return self._connection.execute(statement, values).fetchall()
            except sqlite3.Error as error:
                raise _failure(self.name, error) from None

    def pages(self, query: str, size: int) -> Iterator[list[Any]]:
        """The rows of a query that may not fit in memory, for a connection that nobody shares."""
        with _translated(self.name):
            cursor = self._connection.execute(query)
            while rows := cursor.fetchmany(size):
                yield rows

    @contextmanager
    def transaction(self, scope: str) -> Iterator[bool]:
        """A file has one writer at a time, whatever the scope."""
        with self._lock:
            if self.users and self._connection.in_transaction:
                yield False
                return
            self.execute("BEGIN IMMEDIATE")
            try:
                yield True
                self.execute("COMMIT")
            finally:
                if self.users and self._connection.in_transaction:
                    self.execute("ROLLBACK")

    def version(self) -> int:
        ((application, version, tables),) = self.execute(
            "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
            "FROM pragma_application_id, pragma_user_version"
        )
        if tables and application != self._schema.application_id:
            raise StorageError(f"Cannot use {self.name}: it holds other data. Check the path.")
        return int(version)

    def upgrade(self, statements: Sequence[str], version: int) -> None:
        for statement in statements:
            self.execute(statement)
        self.execute(f"PRAGMA application_id = {self._schema.application_id}")
        self.execute(f"PRAGMA user_version = {version}")

    def duplicate(self, *, may_be_large: bool = False) -> "Sqlite":
        """In memory, or else in a file that has no name and so ends with its connection."""
        copy = Sqlite("" if may_be_large else ":memory:", self._schema, self.name)
        with self._lock, _translated(self.name):
            self._connection.backup(copy._connection)
        return copy

    def seat(self, names: Sequence[str]) -> "_Seat":
        if not isinstance(self._path, Path):  # Nobody else can open it.
            return _Seat([], self.name)
        tags = sorted(hashlib.sha256(name.encode()).hexdigest()[:8] for name in names)
        return _Seat([Path(f"{self._path}-lead-{tag}") for tag in tags], self.name)

    def release(self) -> None:
        with _lock:
            self.users -= 1
            if self.users:
                return
        with self._lock:
            self._connection.close()


class _Seat:
    """SQLite's own lock on empty files beside the database, which works on every system."""

    def __init__(self, paths: Sequence[Path], name: str) -> None:
        self._paths, self._name, self._held = paths, name, ExitStack()

    def take(self) -> bool:
        with _translated(self._name), ExitStack() as locks:
            for path in self._paths:
                _create(path)
                connection = locks.enter_context(closing(_open(path, 0)))
                try:
                    connection.execute("PRAGMA journal_mode = OFF")
                    connection.execute("BEGIN IMMEDIATE")
                except sqlite3.OperationalError as error:
                    if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                        raise
                    return False
            self._held = locks.pop_all()
        return True

    def is_held(self) -> bool:
        return True

    def leave(self) -> None:
        self._held.close()


def _open(path: Path | str, timeout: float) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=timeout, isolation_level=None, check_same_thread=False)


def _create(path: Path) -> None:
    """Only if it is missing: to close a file is to drop all of this process's locks on it."""
    with _lock, suppress(FileExistsError):
        os.close(os.open(path.resolve(), os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600))


@contextmanager
def _translated(name: str) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise _failure(name, error) from None


def _failure(name: str, error: Exception) -> StorageError:
    cause = getattr(error, "strerror", None) or error
    return StorageError(
        f"Cannot use {name}: {cause}. Check the path, its permissions and the disk."
    )
