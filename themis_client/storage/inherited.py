"""SQLite files that were in the middle of a transaction when this process was forked.

The child must never close the connection that it has inherited, since that would roll back its
parent's work. But while that is open, SQLite takes the file for locked in all of this process. So
the child opens it without SQLite's locking, and sets the same locks itself.
"""

import ctypes
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from themis_client.common import forks
from themis_client.storage.engine import BUSY_SECONDS

# How many bytes SQLite's locks cover, and from where. Its file format fixes both.
_LOCK_BYTES = 512, 2**30


class InheritedFile:
    """Locks a SQLite file by hand, for a child that was forked during a transaction on it."""

    # Threads take it to use or close any connection, since the system's locks are the process's.
    turn = forks.reentrant_lock()

    def __init__(self, path: Path) -> None:
        self._path = path
        self.uri = f"{path.as_uri()}?vfs=unix-none"

    @forks.per_process
    def _descriptor(self) -> int:
        return os.open(self._path, os.O_RDWR)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Against the readers and writers of all other processes."""
        import fcntl  # Only systems that fork have it.

        deadline = time.monotonic() + BUSY_SECONDS
        while True:
            try:
                fcntl.lockf(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, *_LOCK_BYTES)
                break
            except (BlockingIOError, PermissionError):
                if time.monotonic() > deadline:
                    raise sqlite3.OperationalError("database is locked") from None
                time.sleep(0.005)
        process = forks.process()
        try:
            yield
        finally:
            if process == forks.process():
                fcntl.lockf(self._descriptor, fcntl.LOCK_UN, *_LOCK_BYTES)


def never_close(connection: sqlite3.Connection) -> None:
    """Not even when the interpreter ends."""
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(connection))
