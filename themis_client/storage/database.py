"""A role's database: versioned, and on disk before a commit returns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from themis_client.errors import StorageError, ThemisError
from themis_client.storage import sqlite
from themis_client.storage.engine import Engine, Seat
from themis_client.storage.location import Location, is_url
from themis_client.storage.schemas import Schema


class Database:
    """One role's database, on SQLite or PostgreSQL.

    Safe to share between threads and processes. Without a location it lives in memory.

    Statements are in the SQL that SQLite and PostgreSQL share, with `?` for each value. Every table
    has a `rowid` that gives the order of its rows. Writers of one `scope` take turns. A database
    that does not exist is created, unless there is an error to raise `if_missing`.
    """

    def __init__(
        self,
        location: Location | None,
        schema: Schema,
        scope: str = "",
        if_missing: ThemisError | None = None,
    ) -> None:
        if if_missing and not (is_url(location) or Path(location or "").is_file()):
            raise if_missing
        # Called first in each transaction, which it can refuse by raising.
        self.guard: Callable[[], None] | None = None
        self._scope = scope
        engine = _blank(schema).duplicate() if location is None else _connect(location, schema)
        self.name = engine.name
        self._open = [engine]
        try:
            if location is not None:
                migrate(engine, schema, if_missing)
        except BaseException:
            self.close()
            raise

    @property
    def _engine(self) -> Engine:
        try:
            return self._open[0]
        except IndexError:
            raise StorageError(f"Cannot use {self.name}: it is closed. Open it again.") from None

    def execute(self, statement: str, *values: object) -> list[Any]:
        """Anything but a SELECT is a transaction, or a part of one."""
        if statement.startswith("SELECT"):
            return self._engine.execute(statement, values)
        with self.transaction():
            return self._engine.execute(statement, values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, with the scope's other writers locked out. An inner one joins it."""
        with self._engine.transaction(self._scope) as is_outermost:
            if is_outermost and self.guard:
                self.guard()
            yield

    def seat(self, names: Sequence[str]) -> Seat:
        return self._engine.seat(names)

    def close(self) -> None:
        while self._open:
            self._open.pop().release()


def migrate(engine: Engine, schema: Schema, if_missing: ThemisError | None = None) -> None:
    latest, version = len(schema.migrations), engine.version()
    if version == latest:  # So that opening waits for no writer.
        engine.prepare()
        return
    if if_missing and not version:
        raise if_missing
    with engine.transaction(""):
        version = engine.version()
        if version > latest:
            raise StorageError(f"A newer release wrote {engine.name}. Upgrade themis-client.")
        if version < latest:
            engine.upgrade([s for each in schema.migrations[version:] for s in each], latest)


def _connect(location: Location, schema: Schema) -> Engine:
    if not is_url(location):
        return sqlite.connect(Path(location), schema)
    try:
        from themis_client.storage import postgres
    except ImportError:
        raise StorageError(
            "PostgreSQL needs the extra themis-client[postgres]. In a clone, run "
            "`pip install '.[postgres]'`."
        ) from None
    return postgres.connect(str(location), schema)


@cache
def _blank(schema: Schema) -> sqlite.Sqlite:
    """To copy it is faster than to run the migrations."""
    engine = sqlite.Sqlite(":memory:", schema, f"the {schema.kind} database")
    migrate(engine, schema)
    return engine
