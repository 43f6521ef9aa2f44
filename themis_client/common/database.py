"""A role's SQLite file: versioned, private to its owner, and on disk before a commit returns."""

import os
import sqlite3
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from themis_client.errors import StorageError

_BUSY_SECONDS = 60


class Database:
    """Safe to share between threads and processes. Without a path it lives in memory.

    `migrations[n]` holds the statements that turn version n into version n + 1. A released
    migration never changes: a new format is a new entry.
    """

    def __init__(
        self, path: str | Path | None, kind: str, migrations: Sequence[Sequence[str]]
    ) -> None:
        self._name = f"the {kind} database" + (f" {path}" if path else "")
        self._lock = threading.RLock()
        with self._translated():
            if path is not None:
                os.close(os.open(path, os.O_RDWR | os.O_CREAT, 0o600))
            self._connection = sqlite3.connect(
                ":memory:" if path is None else Path(path).absolute(),
                timeout=_BUSY_SECONDS,
                isolation_level=None,
                check_same_thread=False,
            )
        try:
            self.execute("PRAGMA synchronous = EXTRA")
            self.execute("PRAGMA secure_delete = ON")
            self._migrate(kind, migrations)
        except StorageError:
            self.close()
            raise

    def _migrate(self, kind: str, migrations: Sequence[Sequence[str]]) -> None:
        expected = zlib.crc32(f"themis-{kind}".encode()) >> 1
        with self.transaction():
            ((application,),) = self.execute("PRAGMA application_id")
            ((version,),) = self.execute("PRAGMA user_version")
            if application != expected and self.execute("SELECT 1 FROM sqlite_master"):
                raise StorageError(f"Cannot use {self._name}: it holds other data. Check the path.")
            if version > len(migrations):
                raise StorageError(f"A newer release wrote {self._name}. Upgrade themis-client.")
            if version < len(migrations):
                for statement in (s for migration in migrations[version:] for s in migration):
                    self.execute(statement)
                self.execute(f"PRAGMA application_id = {expected}")
                self.execute(f"PRAGMA user_version = {len(migrations)}")

    def execute(self, statement: str, *values: object) -> list[Any]:
        with self._lock, self._translated():
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, with every other writer locked out. An inner one joins the outer."""
        with self._lock:
            with self._translated():
                nested = self._connection.in_transaction
            if nested:
                yield
                return
            self.execute("BEGIN IMMEDIATE")
            try:
                yield
                self.execute("COMMIT")
            finally:
                if self._connection.in_transaction:
                    self.execute("ROLLBACK")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise StorageError(
                f"Cannot use {self._name}: {cause}. Check the path, its permissions and the disk."
            ) from None
