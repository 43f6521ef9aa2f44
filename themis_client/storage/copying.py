"""Copying a SQLite file into another database."""

from contextlib import ExitStack, closing
from pathlib import Path

from themis_client.errors import InputError, StorageError
from themis_client.storage import sqlite
from themis_client.storage.database import Database, migrate
from themis_client.storage.location import check_wallet_name, is_url, shown
from themis_client.storage.schemas import JOURNAL, SCHEMAS, WALLET, Schema

_ROWS_AT_ONCE = 100


def copy_database(
    source: str | Path, target: str | Path, *, wallet_name: str | None = None
) -> dict[str, int]:
    """Copy a SQLite file of any role and release to a URL or a file. Returns each table's rows.

    It copies all or nothing, and leaves `source` as it is; stop whatever uses that first. `target`
    must hold nothing of that role yet, but wallets join those that are there. A file's only wallet
    can be given a `wallet_name` on the way. It needs no passphrase or key.
    """
    if is_url(source) or not Path(source).is_file():
        raise InputError(f"{shown(source)} is not a file. Name the SQLite file to copy first.")
    with ExitStack() as stack:
        schema = _schema_of(Path(source))
        original = sqlite.connect(Path(source), schema)
        stack.callback(original.release)
        snapshot = original.duplicate(may_be_large=True)
        stack.callback(snapshot.release)
        migrate(snapshot, schema)
        query = "SELECT name, sql LIKE '%WITHOUT ROWID' FROM sqlite_master WHERE type = 'table'"
        orders = {name: "1" if keyed else "rowid" for name, keyed in snapshot.execute(query)}
        if "leads" in orders:  # What a service acknowledged after the copy would be lost.
            seat = original.seat([name for (name,) in snapshot.execute("SELECT name FROM leads")])
            if not seat.take():
                raise StorageError(f"Nothing was copied: a service runs on {source}. Stop it.")
            stack.callback(seat.leave)
        if wallet_name is not None:
            _rename(snapshot, schema, list(orders), check_wallet_name(wallet_name))
        db = stack.enter_context(closing(Database(target, schema)))
        with db.transaction():
            _require_room(snapshot, db, schema, list(orders))
            return {name: _copy_table(snapshot, db, name, order) for name, order in orders.items()}


def _schema_of(path: Path) -> Schema:
    probe = sqlite.Sqlite(path.resolve(), JOURNAL, f"the database {path}")
    try:
        ((application,),) = probe.execute("PRAGMA application_id")
    finally:
        probe.release()
    for schema in SCHEMAS:
        if schema.application_id == application:
            return schema
    raise StorageError(f"{path} is not a database of THEMIS. Check the path.")


def _rename(snapshot: sqlite.Sqlite, schema: Schema, tables: list[str], name: str) -> None:
    if schema is not WALLET or len(snapshot.execute("SELECT 1 FROM wallets")) != 1:
        raise InputError("Only a file with one wallet takes a wallet's name. Leave the name out.")
    for table in tables:
        snapshot.execute(f"UPDATE {table} SET owner = ?", [name])


def _require_room(snapshot: sqlite.Sqlite, db: Database, schema: Schema, tables: list[str]) -> None:
    if schema is WALLET:
        for (name,) in snapshot.execute("SELECT owner FROM wallets"):
            if db.execute("SELECT 1 FROM wallets WHERE owner = ?", name):
                raise StorageError(
                    f"Nothing was copied: {db.name} already holds a wallet of that name. Give "
                    "this one another."
                )
    elif any(db.execute(f"SELECT 1 FROM {table} LIMIT 1") for table in tables):
        raise StorageError(f"Nothing was copied: {db.name} is in use already. Choose a new one.")


def _copy_table(snapshot: sqlite.Sqlite, db: Database, table: str, order: str) -> int:
    columns = [f'"{column[1]}"' for column in snapshot.execute(f"PRAGMA table_info({table})")]
    names, count = ", ".join(columns), 0
    places = f"({', '.join('?' * len(columns))})"
    for rows in snapshot.pages(f"SELECT {names} FROM {table} ORDER BY {order}", _ROWS_AT_ONCE):
        insert = f"INSERT INTO {table} ({names}) VALUES {', '.join([places] * len(rows))}"
        db.execute(insert, *(value for row in rows for value in row))
        count += len(rows)
    return count
