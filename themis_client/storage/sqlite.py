"""SQLite: a file that is private to its owner, or memory."""

import hashlib
import os
import sqlite3
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from pathlib import Path
from typing import Any

from themis_client.common import forks
from themis_client.errors import StorageError
from themis_client.storage.engine import BUSY_SECONDS, forked_inside
from themis_client.storage.inherited import InheritedFile, never_close
from themis_client.storage.schemas import Schema

# How long a fork waits for other threads to leave SQLite.
_FORK_SECONDS = 1.0


class _Registry:
    """All that this process has open."""

    lock = forks.reentrant_lock()

    def __init__(self) -> None:
        self.engines = weakref.WeakValueDictionary[object, "Sqlite"]()
        # By device and inode.
        self.inherited: dict[object, InheritedFile] = {}
        # The parent's connections that a child can safely close.
        self.to_close: list[Any] = []
        self._forking: dict[int, list[threading.RLock]] = {}

    def close_inherited(self) -> None:
        """Before this process takes a lock on any file, which closing one could drop."""
        if self.to_close:
            with self.lock:
                while self.to_close:
                    self.to_close[-1].close()
                    self.to_close.pop()

    def before_fork(self) -> None:
        """A thread inside SQLite can hold mutexes that all of the child's connections need."""
        deadline, held = (
            time.monotonic() + _FORK_SECONDS,
            self._forking.setdefault(threading.get_ident(), []),
        )
        engines = filter(None, (reference() for reference in self.engines.valuerefs()))
        for lock in (*(engine.lock for engine in engines), self.lock):
            if lock.acquire(timeout=max(deadline - time.monotonic(), 0.01)):
                held.append(lock)

    def after_fork(self) -> None:
        for lock in self._forking.pop(threading.get_ident(), []):
            lock.release()


_all = _Registry()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_all.before_fork, after_in_parent=_all.after_fork, after_in_child=_all.after_fork
    )


def connect(path: Path, schema: Schema) -> "Sqlite":
    """All in this process who open a file share one connection."""
    name = f"the {schema.kind} database {path}"
    with _all.lock, _translated(name):
        _create(path)
        real = path.resolve()
        key = real, _identity(real), schema
        engine = _all.engines.get(key)
        if engine and engine.users:
            engine.users += 1
        else:
            engine = _all.engines[key] = Sqlite(real, schema, name)
        return engine


class Sqlite:
    """One connection, which threads take in turns. `path` may be one of SQLite's special names.

    A forked process opens a file anew, and goes on with its own copy of a database in memory.
    """

    def __init__(self, path: Path | str, schema: Schema, name: str) -> None:
        self.name, self.users = name, 1
        self._path, self._schema = path, schema
        self._is_running = self._is_writing = self._is_lost = False
        self._opened: sqlite3.Connection | None = None
        with _translated(name):
            self._file = _identity(path) if isinstance(path, Path) else None
        if not self._file:
            _all.engines[id(self)] = self
        forks.after_fork(self, Sqlite._let_go)

    @forks.per_process
    def lock(self) -> threading.RLock:
        inherited = _all.inherited.get(self._file)
        return inherited.turn if inherited else threading.RLock()

    @forks.per_process
    def _connection(self) -> sqlite3.Connection:
        if self._is_lost:
            raise forked_inside(f"a statement in {self.name}")
        if self._opened:  # It is in memory, and the parent's transaction will never end here.
            self._opened.rollback()
            return self._opened
        if isinstance(self._path, Path) and _identity(self._path) != self._file:
            raise StorageError(f"Cannot use {self.name}: it has been replaced. Open it again.")
        inherited = _all.inherited.get(self._file)
        with ExitStack() as failing:
            opened = failing.enter_context(closing(_open(inherited or self._path, BUSY_SECONDS)))
            opened.execute("PRAGMA synchronous = EXTRA")
            opened.execute("PRAGMA secure_delete = ON")
            failing.pop_all()
        self._opened = opened
        return opened

    def _let_go(self) -> None:
        opened, path = self._opened, self._path
        if not isinstance(path, Path):
            self._is_lost |= self._is_running
        elif self._is_running or self._is_writing:
            _all.inherited.setdefault(self._file, InheritedFile(path))
        if opened and (self._file or self._is_lost):
            is_busy = self._is_running or self._is_writing
            (never_close if is_busy else _all.to_close.append)(opened)
            self._opened = None
        self._is_running = self._is_writing = False

    def _file_lock(self) -> AbstractContextManager[None]:
        _all.close_inherited()
        inherited = _all.inherited.get(self._file)
        return inherited.locked() if inherited and not self._is_writing else nullcontext()

    @contextmanager
    def _running(self) -> Iterator[sqlite3.Connection]:
        with self.lock, _translated(self.name), self._file_lock():
            if not self.users:
                raise StorageError(f"Cannot use {self.name}: it is closed. Open it again.")
            self._is_running = True
            try:
                yield self._connection
            finally:
                self._is_running = False

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[Any]:
        with self._running() as connection:
            return connection.execute(statement, values).fetchall()

    def pages(self, query: str, size: int) -> Iterator[list[Any]]:
        """The rows of a query that may not fit in memory, for a connection that nobody shares."""
        with self._running() as connection:
            cursor = connection.execute(query)
            while rows := cursor.fetchmany(size):
                yield rows

    @contextmanager
    def transaction(self, scope: str) -> Iterator[bool]:
        """A file has one writer at a time, whatever the scope."""
        process = forks.process()
        with self.lock, ExitStack() as ending:
            if self._is_writing:
                yield False
                return
            with _translated(self.name):
                ending.enter_context(self._file_lock())
            try:
                self._is_writing = True
                self.execute("BEGIN IMMEDIATE")
                yield True
                if process != forks.process():
                    raise forked_inside("a transaction")
                self.execute("COMMIT")
            finally:
                if process == forks.process():
                    ending.callback(setattr, self, "_is_writing", False)
                    if self.users and self._opened and self._opened.in_transaction:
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

    def prepare(self) -> None:
        """The version says it all."""

    def duplicate(self, *, may_be_large: bool = False) -> "Sqlite":
        """In memory, or else in a file that has no name and so ends with its connection."""
        copy = Sqlite("" if may_be_large else ":memory:", self._schema, self.name)
        with self._running() as connection:
            connection.backup(copy._connection)
        return copy

    def seat(self, names: Sequence[str]) -> "_Seat":
        if not isinstance(self._path, Path):  # Nobody else can open it.
            return _Seat([], self.name)
        tags = sorted(hashlib.sha256(name.encode()).hexdigest()[:8] for name in names)
        return _Seat([Path(f"{self._path}-lead-{tag}") for tag in tags], self.name)

    def release(self) -> None:
        with _all.lock:
            self.users -= 1
            if self.users:
                return
        with self.lock:
            if self._opened:
                self._opened.close()
                self._opened = None


class _Seat:
    """SQLite's own lock on empty files beside the database, which works on every system."""

    def __init__(self, paths: Sequence[Path], name: str) -> None:
        self._paths, self._name, self._held = paths, name, ExitStack()
        # The system passes no lock on to a child, but SQLite believes that it has them.
        forks.after_fork(self, lambda seat: _all.to_close.append(seat._held.pop_all()))

    def take(self) -> bool:
        with _all.lock, _translated(self._name), ExitStack() as locks:
            _all.close_inherited()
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
        with _all.lock:
            self._held.close()


def _open(place: InheritedFile | Path | str, timeout: float) -> sqlite3.Connection:
    name, is_uri = (place.uri, True) if isinstance(place, InheritedFile) else (place, False)
    return sqlite3.connect(
        name, timeout=timeout, isolation_level=None, check_same_thread=False, uri=is_uri
    )


def _identity(path: Path) -> tuple[int, int]:
    stat = path.stat()
    return stat.st_dev, stat.st_ino


def _create(path: Path) -> None:
    """Only if it is missing: to close a file is to drop all of this process's locks on it."""
    with _all.lock, suppress(FileExistsError):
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
