"""What only a server has: passwords, connections, restarts, and several roles at one URL."""

import logging
import signal
import socket
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import pytest

from support.commands import Processes, error_of, result_of
from support.waiting import until
from themis_client import EnrolmentCodes, Facilitator, Lead, Validator, Wallet, errors
from themis_client.storage.database import Database
from themis_client.storage.schemas import ENROLMENT, ISSUER, SCHEMAS

pytestmark = pytest.mark.postgres

KEY = bytes(range(32))
COUNT = "SELECT count(*) FROM codes"


@pytest.fixture
def url(postgres_url):
    return postgres_url


def sessions(postgres, url):
    where = f"datname = '{url.rpartition('/')[2]}'"
    return postgres.execute(f"SELECT count(*) FROM pg_stat_activity WHERE {where}")[0][0]


def test_one_url_holds_every_kind_with_the_columns_of_sqlite(url):
    for schema in SCHEMAS:
        memory, server = Database(None, schema), Database(url, schema)
        expected = memory.execute(
            "SELECT t.name, c.name, replace(replace(c.type, 'BLOB', 'bytea'), 'INTEGER', 'bigint') "
            "FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
        )
        found = server.execute(
            "SELECT table_name, column_name, data_type FROM information_schema.columns WHERE "
            "table_schema = current_schema AND table_name != 'version' AND column_name != 'rowid'"
        )
        assert set(found) == {(table, column, kind.lower()) for table, column, kind in expected}
        assert server.execute("SELECT number FROM version") == [(len(schema.migrations),)]


def test_a_schema_with_other_tables_is_left_alone(postgres, url):
    other = "CREATE SCHEMA themis_enrolment; CREATE TABLE themis_enrolment.other (a TEXT)"
    postgres.execute(other, url.rpartition("/")[2])
    with pytest.raises(errors.StorageError, match="holds other data"):
        EnrolmentCodes(url)


def test_two_operators_cannot_share_a_queue(themis, url):
    Facilitator(themis.deployment, themis.accounts["facilitator"], url)
    with pytest.raises(errors.StorageError, match=f"that of {themis.facilitator.address}"):
        Validator(themis.deployment, themis.accounts["validator"], url)


def test_errors_name_their_cause_and_never_the_password(postgres, url, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "psycopg")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for bad, cause in [
            (url.replace("@", "x@"), "password authentication failed"),
            (url + "x", "does not exist"),
            (url.replace(f":{postgres.port}/", f":{deaf.getsockname()[1]}/"), "refused"),
            (url + "?sslmode=sometimes", "sslmode"),
        ]:
            with pytest.raises(errors.StorageError, match=cause) as error:
                EnrolmentCodes(bad)
            said = "".join(traceback.format_exception(error.value))
            said += error_of("issuer", "codes", THEMIS_CODES=bad) + caplog.text
            assert postgres.password not in said


@pytest.mark.parametrize("variable", ["", "_FILE", "PGPASSWORD"])
def test_the_password_can_come_from_the_environment(postgres, url, tmp_path, variable):
    command = "issuer", "codes", 2, "--codes", url.replace(f":{postgres.password}", "")
    assert "no password" in error_of(*command)
    (file := tmp_path / "password").write_text(postgres.password + "\n")
    name = variable if variable == "PGPASSWORD" else f"THEMIS_DATABASE_PASSWORD{variable}"
    result_of(*command, **{name: str(file) if variable == "_FILE" else postgres.password})
    assert Database(url, ENROLMENT).execute(COUNT) == [(2,)]


def test_a_crash_loses_no_commit_and_keeps_no_half_of_a_transaction(postgres, url):
    postgres.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off")
    db = Database(url, ENROLMENT)
    assert db.execute("SELECT current_setting('synchronous_commit')") == [("on",)]
    db.execute("INSERT INTO codes VALUES (?)", b"kept")
    with pytest.raises(errors.StorageError), db.transaction():
        db.execute("INSERT INTO codes VALUES (?)", b"first half")
        with ThreadPoolExecutor(1) as other:  # It leaves an idle connection, which dies too.
            other.submit(db.execute, COUNT).result()
        postgres.crash()
        postgres.start()
        db.execute("INSERT INTO codes VALUES (?)", b"second half")
    assert db.execute("SELECT code FROM codes") == [(b"kept",)]


def test_a_transaction_that_swallows_an_error_does_not_pass_for_committed(url):
    db = Database(url, ENROLMENT)
    with pytest.raises(errors.StorageError, match="aborted"), db.transaction():
        db.execute("INSERT INTO codes VALUES (?)", b"a")
        with suppress(errors.StorageError):
            db.execute("INSERT INTO codes VALUES (?)", b"a")


def test_a_writer_that_hangs_is_cut_off(url):
    hanging, other = Database(url, replace(ENROLMENT, longest_pause=1)), Database(url, ENROLMENT)
    with pytest.raises(errors.StorageError), hanging.transaction():
        hanging.execute("INSERT INTO codes VALUES (?)", b"late")
        other.execute("INSERT INTO codes VALUES (?)", b"in time")
    assert other.execute("SELECT code FROM codes") == [(b"in time",)]


def test_many_wallets_share_a_few_connections(themis, postgres, url, monkeypatch):
    monkeypatch.setenv("THEMIS_DATABASE_CONNECTIONS", "3")

    def start(number):
        wallet = Wallet.create(url, KEY, themis.deployment, name=str(number))
        wallet.record_view("tea", number)
        return wallet

    with ThreadPoolExecutor(12) as threads:
        wallets = list(threads.map(start, range(1, 61)))
    assert [wallet.unclaimed()["tea", "view"] for wallet in wallets] == list(range(1, 61))
    assert 1 <= sessions(postgres, url) <= 3


def test_a_wallets_transaction_holds_up_only_that_wallet(themis, postgres, url, monkeypatch):
    monkeypatch.setenv("THEMIS_DATABASE_CONNECTIONS", "2")
    alice, bob = (Wallet.create(url, KEY, themis.deployment, name=n) for n in ("alice", "bob"))
    with alice._store.edit("scratch"):
        waiting = [threading.Thread(target=alice.record_view, args=("tea",)) for _ in range(4)]
        for thread in waiting:
            thread.start()
        with ThreadPoolExecutor(1) as other:
            other.submit(bob.record_view, "map").result()
            assert other.submit(bob.unclaimed).result() == {("map", "view"): 1}
        assert alice.unclaimed() == {}
    for thread in waiting:
        thread.join()
    assert alice.unclaimed() == {("tea", "view"): 4}


HOLDER = """
import os, time
from themis_client.storage import database, lead, postgres, schemas
postgres.SEAT_SECONDS = 2
db = database.Database(os.environ["URL"], schemas.ISSUER)
with lead.Lead(db, "account", [1]).turn() as is_sender:
    time.sleep(3)
    print(is_sender, flush=True)
    while True:
        db.execute("DELETE FROM tickets")
        time.sleep(0.05)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="stops a process")
def test_a_frozen_sender_is_replaced_and_writes_no_more_when_it_wakes(url, tmp_path):
    db = Database(url, ISSUER)
    lead = Lead(db, "account", [1])
    with Processes(tmp_path) as processes, lead.kept():
        holder = processes.python("-c", HOLDER, URL=url)
        assert holder.stdout.readline() == "True\n"
        assert not lead.run(lambda: True)  # It has been idle for longer than a seat lasts.
        with db.transaction():
            holder.send_signal(signal.SIGSTOP)
        until(lambda: lead.run(lambda: True))
        holder.send_signal(signal.SIGCONT)
        assert holder.wait(60) == 1 and "StorageError" in processes.log.read_text()


def test_a_read_that_has_often_failed_works_once_its_cause_is_gone(url):
    db, read = Database(url, ENROLMENT), "SELECT count(*) FROM later WHERE n = ?"
    for _ in range(8):
        with pytest.raises(errors.StorageError, match='"later" does not exist'):
            db.execute(read, 1)
    db.execute("CREATE TABLE later (n BIGINT)")
    assert [db.execute(read, 1) for _ in range(8)] == [[(0,)]] * 8
