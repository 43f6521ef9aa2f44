"""The layer behaves alike on SQLite and on PostgreSQL."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest

from themis_client.errors import StorageError
from themis_client.storage import schemas
from themis_client.storage.database import Database
from themis_client.storage.schemas import SCHEMAS, Schema

FIRST = Schema("counter", [["CREATE TABLE counts (name TEXT PRIMARY KEY, n INTEGER, data BLOB)"]])
SECOND = replace(FIRST, migrations=[*FIRST.migrations, ["ALTER TABLE counts ADD COLUMN m INTEGER"]])
# Of each kind's released migrations, as release 1 has them.
RELEASED = {
    "manager": "7c2044adba3ca5c4",
    "enrolment": "567585f744166aca",
    "operator": "6b90de049812f500",
    "issuer": "a0193aa28bc93b76",
    "pool-member": "6bd3a9a1e97c5a26",
    "wallet": "d7fb0ad4a8dc60e2",
}


@pytest.fixture
def db(database):
    with closing(Database(database("counter"), FIRST)) as opened:
        yield opened


def test_values_come_back_as_they_were_and_in_their_order(db):
    rows = [("zé?%s'", 2**63 - 1, bytes(range(256))), ("a", -1, b"")]
    for row in rows:
        db.execute("INSERT INTO counts VALUES (?, ?, ?)", *row)
    db.execute("UPDATE counts SET n = n WHERE name = ?", rows[0][0])
    found = db.execute("SELECT name, n, data FROM counts ORDER BY rowid")
    assert found == rows and {type(data) for *_, data in found} == {bytes}


def test_a_transaction_is_all_or_nothing_and_an_inner_one_joins_it(db):
    with pytest.raises(StorageError, match=r"(?i)unique") as error, db.transaction():
        with db.transaction():
            db.execute("INSERT INTO counts VALUES (?, 1, NULL)", "a private value")
        db.execute("INSERT INTO counts VALUES (?, 2, NULL)", "a private value")
    assert "private" not in str(error.value)
    assert db.execute("SELECT 1 FROM counts") == []


def test_writers_take_turns(db, database):
    db.execute("INSERT INTO counts VALUES ('a', 0, NULL)")

    def count(number):
        # Another schema object gets connections of its own, as another process would.
        with closing(Database(database("counter"), replace(FIRST))) as own:
            for _ in range(10):
                if number % 2:
                    own.execute("UPDATE counts SET n = n + 1")
                    continue
                with own.transaction():
                    ((n,),) = own.execute("SELECT n FROM counts")
                    own.execute("UPDATE counts SET n = ?", n + 1)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(count, range(4)))
    assert db.execute("SELECT n FROM counts") == [(40,)]


def test_a_migration_keeps_the_rows_or_does_nothing_and_an_older_release_keeps_out(db, database):
    place = database("counter")
    db.execute("INSERT INTO counts VALUES ('a', 1, NULL)")
    broken = replace(FIRST, migrations=[*SECOND.migrations, ["DROP TABLE missing"]])
    with pytest.raises(StorageError, match="missing"):
        Database(place, broken)
    Database(place, FIRST).close()
    with closing(Database(place, SECOND)) as newer:
        assert newer.execute("SELECT name, n, m FROM counts") == [("a", 1, None)]
    with pytest.raises(StorageError, match="newer release"):
        Database(place, FIRST)


def test_many_can_be_the_first_to_open_it(database):
    place = database("counter")
    missing = StorageError("It is missing.")
    for _ in range(2):
        with pytest.raises(StorageError, match="It is missing"):
            Database(place, FIRST, if_missing=missing)

    def start(number):
        with closing(Database(place, replace(FIRST))) as own:
            own.execute("INSERT INTO counts VALUES (?, 0, NULL)", str(number))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(start, range(4)))
    assert Database(place, FIRST, "", missing).execute("SELECT count(*) FROM counts") == [(4,)]


def test_closing_one_user_leaves_the_others(db, database):
    other = Database(database("counter"), FIRST)
    other.close()
    other.close()
    with pytest.raises(StorageError, match="closed"):
        other.execute("SELECT 1")
    assert db.execute("SELECT count(*) FROM counts") == [(0,)]


def test_a_file_of_another_kind_is_refused(tmp_path):
    Database(tmp_path / "a.db", schemas.ISSUER).close()
    with pytest.raises(StorageError, match="holds other data"):
        Database(tmp_path / "a.db", schemas.OPERATOR)


def test_released_migrations_have_not_changed():
    def digest(schema):
        return hashlib.sha256(" ".join(schema.migrations[0]).encode()).hexdigest()[:16]

    assert {s.kind: digest(s) for s in SCHEMAS if s.kind in RELEASED} == RELEASED
