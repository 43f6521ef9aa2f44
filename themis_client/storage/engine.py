"""What the layer needs of SQLite and of PostgreSQL."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from themis_client.errors import StorageError

# How long a writer waits for its turn.
BUSY_SECONDS = 60


def forked_inside(what: str) -> StorageError:
    return StorageError(
        f"This process was forked in the middle of {what}, which stays its parent's. Fork outside "
        "it."
    )


class Seat(Protocol):
    """A lock that one holder has at a time, among all processes, and that ends with its holder.

    A forked process does not inherit the lock, and must not use its parent's seat.
    """

    def take(self) -> bool:
        """False, at once, if another has it."""

    def is_held(self) -> bool:
        """Whether what `take` got has lasted."""

    def leave(self) -> None: ...


class Engine(Protocol):
    """The connections to one database. A forked process makes its own. Errors are StorageError."""

    name: str

    def execute(self, statement: str, values: Sequence[object] = ()) -> list[Any]: ...

    def transaction(self, scope: str) -> AbstractContextManager[bool]:
        """Locks out at least the others of its scope. Gives False if it joins an outer one."""

    def version(self) -> int:
        """Of the tables. Zero if there are none."""

    def upgrade(self, statements: Sequence[str], version: int) -> None:
        """Run migrations, inside a transaction."""

    def prepare(self) -> None:
        """Add what this engine needs, and an earlier release left out, to the latest tables."""

    def seat(self, names: Sequence[str]) -> Seat:
        """It excludes every seat that has one of these names."""

    def release(self) -> None:
        """One of those who connected has finished."""
