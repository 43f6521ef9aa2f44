"""PostgreSQL as people host it: behind poolers, with standbys and subscribers, at any URL."""

import gc
import logging
import socket
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest

from pinning.dumps import restore_dump
from support.pooler import pgbouncer
from support.waiting import until
from themis_client import Lead, errors
from themis_client.storage import connection_pool
from themis_client.storage import postgres as engine
from themis_client.storage.database import Database
from themis_client.storage.schemas import ENROLMENT, ISSUER, JOURNAL, OPERATOR, SCHEMAS
from throwaway_postgres import throwaway_postgres

pytestmark = pytest.mark.postgres

RELEASE_2 = Path(__file__).parents[1] / "releases/2/state/facilitator.db"
ADD, IDS = "INSERT INTO journal VALUES (?, ?)", "SELECT id FROM journal ORDER BY rowid"


def name_of(url):
    return url.rpartition("/")[2]


def at(server, database, *ports):
    hosts = ",".join(f"127.0.0.1:{port}" for port in ports)
    return f"postgresql://themis:{server.password}@{hosts}/{database}"


def apart(url, schema):
    """With connections of its own, as in another process."""
    return Database(url, replace(schema))


def add(db, *ids):
    for id_ in ids:
        db.execute(ADD, id_, b"")


def ids(db):
    return "".join(id_ for (id_,) in db.execute(IDS))


def sends(lead):
    return bool(lead.run(lambda: True))


@pytest.mark.parametrize("mode", ["transaction", "session"])
def test_behind_a_pooler_one_replica_leads_and_writers_take_turns(postgres, postgres_url, mode):
    with pgbouncer(postgres, mode, size=3 if mode == "transaction" else 20) as port:
        url = at(postgres, name_of(postgres_url), port)
        first, second = (Lead(apart(place, ISSUER), "a", [1]) for place in (url, url))
        direct = Lead(apart(postgres_url, ISSUER), "a", [1])

        def count(db):
            for _ in range(20):
                with db.transaction():
                    add(db, chr(ord("A") + len(ids(db))))
                assert ids(db) and codes.execute("SELECT count(*) FROM codes") == [(0,)]

        codes = Database(url, ENROLMENT)
        with first.kept():
            assert sends(first)
            term = first.term
            with ThreadPoolExecutor(3) as threads:
                list(threads.map(count, [apart(url, JOURNAL) for _ in range(3)]))
            assert list(map(sends, (second, direct, first))) == [False, False, True]
            assert first.term == term
        assert sends(second)
        assert ids(Database(url, JOURNAL)) == "".join(chr(ord("A") + n) for n in range(60))


def test_the_session_that_a_pooler_lends_on_is_as_it_was(postgres, postgres_url):
    state = """SELECT pg_backend_pid(), (SELECT count(*) FROM pg_prepared_statements),
        (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
        (SELECT array_agg(name || setting ORDER BY name) FROM pg_settings)"""
    postgres.execute(f"ALTER DATABASE {name_of(postgres_url)} SET synchronous_commit = off")
    with pgbouncer(postgres, "transaction", size=1) as port:
        url = at(postgres, name_of(postgres_url), port)
        with psycopg.connect(url, autocommit=True, application_name="other") as other:
            before = other.execute(state).fetchall()
            db = Database(url, JOURNAL)
            for id_ in "abcdefgh":
                add(db, id_)
                assert ids(db).endswith(id_)
            assert other.execute(state).fetchall() == before


def test_a_pooler_that_cannot_carry_the_lead_is_named(postgres, postgres_url, monkeypatch):
    monkeypatch.setattr(engine, "SEAT_SECONDS", 1)
    with pgbouncer(postgres, "transaction", size=1) as port:
        lead = Lead(Database(at(postgres, name_of(postgres_url), port), ISSUER), "a", [1])
        with pytest.raises(errors.StorageError, match="pooler, allow at least two"):
            sends(lead)


def test_a_pooler_can_pause_while_a_service_has_the_lead(postgres, postgres_url, monkeypatch):
    monkeypatch.setattr(engine, "SEAT_SECONDS", 1)
    with ThreadPoolExecutor(2) as threads, pgbouncer(postgres, "transaction") as port:
        db = Database(at(postgres, name_of(postgres_url), port), ISSUER)
        lead = Lead(db, "a", [1])
        with psycopg.connect(at(postgres, "pgbouncer", port)) as admin, lead.kept():
            assert sends(lead)
            term, pause = lead.term, threads.submit(admin.pgconn.exec_, b"PAUSE")
            reads = threads.submit(until, lambda: ids(db) or pause.done())
            pause.result(30)
            admin.pgconn.exec_(b"RESUME")
            reads.result(30)
            assert sends(lead) and lead.term != term


def test_a_pooler_s_session_that_stayed_read_only_is_replaced(postgres, postgres_url):
    alter = f"ALTER DATABASE {name_of(postgres_url)}"
    postgres.execute(f"{alter} SET default_transaction_read_only = on")
    with pgbouncer(postgres, "transaction", size=1) as port:
        url = at(postgres, name_of(postgres_url), port)
        with pytest.raises(errors.StorageError, match="Name the primary"):
            Database(url, JOURNAL)
        postgres.execute(f"{alter} RESET ALL")
        with suppress(errors.StorageError):  # Unless its second attempt gets the new session.
            Database(url, JOURNAL)
        add(db := Database(url, JOURNAL), "a")
        assert ids(db) == "a"


def test_pools_that_nobody_uses_end_and_one_in_use_stays(postgres_url):
    kept, before = Database(postgres_url, JOURNAL), threading.active_count()
    for number in range(12):
        Database(f"{postgres_url}?application_name={number}", JOURNAL).close()
    gc.collect()
    until(lambda: threading.active_count() <= before + 8)
    with kept.transaction():
        add(Database(postgres_url, JOURNAL), "a")  # It joins the transaction.
    assert ids(kept) == "a"


def test_a_schema_that_the_user_may_not_use_is_named(postgres_url):
    Database(postgres_url, JOURNAL)
    with pytest.raises(errors.StorageError, match=r"USAGE of the schema themis_journal. Grant"):
        Database(f"{postgres_url}?options=-crole%3Dpg_monitor", JOURNAL)


def test_a_silent_host_is_named(monkeypatch):
    monkeypatch.setattr(connection_pool, "BUSY_SECONDS", 0.3)
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(errors.StorageError, match=r"no host answered.*host and port"),
    ):
        Database(f"postgresql://me@127.0.0.1:{silent.getsockname()[1]}/ads", JOURNAL)


def test_a_reader_leaves_release_2s_tables_as_they_are(postgres, postgres_url):
    restore_dump(RELEASE_2, postgres_url)
    postgres.execute(f"ALTER DATABASE {name_of(postgres_url)} SET default_transaction_read_only=on")
    db = Database(f"{postgres_url}?target_session_attrs=read-only", OPERATOR)
    assert db.execute("SELECT * FROM messages")


def test_a_pooler_in_statement_mode_is_refused_with_nothing_changed(postgres, postgres_url):
    name = name_of(postgres_url)
    with (
        pgbouncer(postgres, "statement") as port,
        pytest.raises(errors.StorageError, match="Set the pooler to transaction or session"),
    ):
        Database(at(postgres, name, port), ISSUER)
    assert postgres.execute("SELECT 1 FROM pg_namespace WHERE nspname ~ 'themis'", name) == []


def test_the_lead_holds_up_no_vacuum(postgres, postgres_url):
    lead = Lead(Database(postgres_url, ISSUER), "a", [1])
    with lead.kept():
        assert sends(lead) and sends(lead)
        held = postgres.execute(
            "SELECT backend_xid, backend_xmin, locktype FROM pg_stat_activity JOIN pg_locks "
            f"USING (pid) WHERE state ~ 'in transaction' AND datname = '{name_of(postgres_url)}'"
        )
    assert set(held) == {(None, None, "advisory"), (None, None, "virtualxid")}


@pytest.mark.parametrize(
    "fence, is_pooled",
    [("SYSTEM", False), ("SYSTEM", True), ("DATABASE ads", False), ("ROLE themis", True)],
)
def test_a_switchover_that_leaves_the_old_primary_up(fence, is_pooled):
    with ExitStack() as stack:
        old = stack.enter_context(throwaway_postgres())
        old.execute("CREATE DATABASE ads")
        new = stack.enter_context(throwaway_postgres(primary=old))
        ports = [
            stack.enter_context(pgbouncer(each, "transaction")) if is_pooled else each.port
            for each in (new, old)
        ]
        url = at(old, "ads", *ports)
        db, reader = apart(url, ISSUER), apart(url, ISSUER)
        first, second = Lead(db, "a", [1]), Lead(apart(url, ISSUER), "a", [1])
        stack.enter_context(first.kept())
        stack.enter_context(second.kept())
        add(db, "a")
        assert (sends(first), sends(second), ids(reader)) == (True, False, "a")
        ((written,),) = old.execute("SELECT pg_current_wal_lsn()")
        until(lambda: new.execute(f"SELECT pg_last_wal_replay_lsn() >= '{written}'")[0][0])

        with first.turn():
            new.execute("SELECT pg_promote()")
            old.execute(f"ALTER {fence} SET default_transaction_read_only = on")
            old.execute("SELECT pg_reload_conf()")
            until(lambda: old.execute("SHOW transaction_read_only", "ads") == [("on",)])
            assert sends(second)
            with pytest.raises(errors.StorageError, match="taken over"):
                db.guard()
        add(db, "b")
        assert (sends(first), sends(second), ids(reader)) == (False, True, "ab")
        assert new.execute("SELECT count(*) FROM themis_issuer.journal", "ads") == [(2,)]


def test_a_read_only_server_is_named_and_used_again_once_it_is_writable(postgres, postgres_url):
    db, alter = Database(postgres_url, JOURNAL), f"ALTER DATABASE {name_of(postgres_url)}"
    postgres.execute(f"{alter} SET default_transaction_read_only = on")
    for use in (ids, lambda db: add(db, "a")):
        with pytest.raises(errors.StorageError, match=r"Name the primary.*attrs=standby"):
            use(db)
    add(Database(f"{postgres_url}?options=-cdefault_transaction_read_only%3Doff", JOURNAL), "b")
    assert ids(Database(f"{postgres_url}?target_session_attrs=read-only", JOURNAL)) == "b"
    postgres.execute(f"{alter} RESET ALL")
    add(db, "c")
    assert ids(db) == "bc"


def empty_every_table(db):
    for (table,) in db.execute("SELECT tablename FROM pg_tables WHERE schemaname = current_schema"):
        db.execute(f"DELETE FROM {table}")


def test_every_table_of_a_published_database_can_be_changed(postgres, postgres_url):
    postgres.execute("CREATE PUBLICATION everything FOR ALL TABLES", name_of(postgres_url))
    for schema in SCHEMAS:
        db = Database(postgres_url, schema)
        empty_every_table(db)
        assert db.execute("SELECT count(*) FROM version") == [(0,)]
    with pytest.raises(errors.StorageError, match="not their rows"):
        apart(postgres_url, JOURNAL)


def test_release_2s_tables_are_prepared_and_keep_their_rows(postgres, postgres_url):
    name, messages = name_of(postgres_url), "SELECT * FROM themis_operator.messages ORDER BY rowid"
    restore_dump(RELEASE_2, postgres_url)
    postgres.execute("CREATE PUBLICATION everything FOR ALL TABLES", name)
    before = postgres.execute(messages, name)
    with pytest.raises(psycopg.Error, match="replica identity"):
        postgres.execute("DELETE FROM themis_operator.vault_gas", name)
    with ThreadPoolExecutor(3) as threads:
        db, *_ = threads.map(lambda _: apart(postgres_url, OPERATOR), range(3))
    assert postgres.execute(messages, name) == before != []
    empty_every_table(db)


def test_a_subscriber_of_release_2_goes_on_in_order_once_it_is_promoted():
    with throwaway_postgres("-c", "wal_level=logical") as server:
        for name in ("old", "new"):
            server.execute(f"CREATE DATABASE {name}")
            restore_dump(RELEASE_2, server.url(name))
        server.execute("CREATE PUBLICATION everything FOR ALL TABLES", "old")
        server.execute("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')", "old")
        server.execute(
            f"CREATE SUBSCRIPTION copy CONNECTION '{server.url('old')}' PUBLICATION everything "
            "WITH (create_slot = false, copy_data = false)",
            "new",
        )
        old = Database(server.url("old"), OPERATOR)
        old.execute("DELETE FROM journal")
        old.execute("INSERT INTO vault_gas VALUES ('1', 1, 10), ('1', 2, 20)")
        old.execute("DELETE FROM vault_gas WHERE at = 1")
        add(old, *"zyx")
        arrived = "SELECT 1 FROM themis_operator.journal WHERE id = 'x'"
        until(lambda: server.execute(arrived, "new"))
        new = Database(server.url("new"), OPERATOR)  # It is open before the last rows come.
        add(old, *"wvu")
        until(lambda: ids(new) == "zyxwvu")
        server.execute("ALTER SUBSCRIPTION copy DISABLE", "new")
        new.execute("INSERT INTO journal VALUES ('b', ?), ('a', ?)", b"", b"")
        new.execute("UPDATE journal SET record = record WHERE id = 'b'")
        assert ids(new) == "zyxwvuba"
        assert new.execute("SELECT gas FROM vault_gas WHERE at < 3") == [(20,)]


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.fixture(scope="module")
def places():
    """What fills the URLs below: a server that also has a socket, and a port that refuses."""
    with tempfile.TemporaryDirectory() as folder, socket.socket() as deaf:
        Path(folder).chmod(0o777)
        deaf.bind(("127.0.0.1", 0))
        hosts = "127.0.0.1,::1" if has_ipv6() else "127.0.0.1"
        with throwaway_postgres("-k", folder, "-h", hosts) as server:
            odd = "p@ss/w?rd:#% é"
            server.execute(f"CREATE ROLE \"me@corp\" LOGIN SUPERUSER PASSWORD '{odd}'")
            server.execute("CREATE ROLE plain LOGIN SUPERUSER PASSWORD 'a?b#c:d'")
            for name in ("ads", "my@ads", "our ads/é"):
                server.execute(f'CREATE DATABASE "{name}"')
            rules = Path(server.execute("SHOW hba_file")[0][0])
            rules.write_text(f"local all plain peer\n{rules.read_text()}")
            server.execute("SELECT pg_reload_conf()")
            closed = deaf.getsockname()[1]
            Path(folder, "services").write_text(
                f"[ads]\nhost=127.0.0.1,127.0.0.1\nport={closed},{server.port}\ndbname=ads\n"
                f"user=themis\npassword={server.password}\n"
            )
            yield {
                "me": f"themis:{server.password}",
                "password": server.password,
                "odd": quote(odd, safe=""),
                "host": f"127.0.0.1:{server.port}",
                "port": server.port,
                "deaf": f"127.0.0.1:{closed}",
                "folder": folder,
                "socket": quote(folder, safe=""),
            }


@pytest.mark.parametrize(
    "form",
    [
        "postgres://{me}@{host}/ads",
        "postgresql://{me}@{deaf},{host}/ads?target_session_attrs=read-write",
        "postgresql://{me}@{deaf},{host}/ads?target_session_attrs=prefer-standby",
        "postgresql://{me}@{host},{deaf}/ads?load_balance_hosts=random&target_session_attrs=any",
        "postgresql://{me}@[::1]:{port}/ads",
        "postgresql://{me}@{socket}:{port}/ads",
        "postgresql://{me}@/ads?host={folder}&port={port}",
        "postgresql://{me}@:{port}/ads?hostaddr=127.0.0.1",
        "postgresql://{me}@127.0.0.1:/ads?port={port}",
        "postgresql://?host={folder}&port={port}&dbname=ads&user=themis&password={password}",
        "postgresql://me%40corp:{odd}@{host}/our%20ads%2F%C3%A9",
        "postgresql://{host}/ads?user=me@corp&password={odd}",
        "postgresql://plain:a?b#c:d@{host}/ads",
        "postgresql://{me}@{host}/my@ads",
        "postgresql://{me}@{host}/ads?",
        "postgresql://{me}@{host}/ads?options=-c%20search_path%3Dother%20-c%20bytea_output%3Descape",
        "postgresql://{me}@{host}/ads?client_encoding=latin1&application_name=a@b",
        "postgresql:///?service=ads",
        "postgresql://",
    ],
)
def test_a_url_that_libpq_takes_works(places, form, monkeypatch, caplog):
    if "::1" in form and not has_ipv6():
        pytest.skip("this machine has no IPv6")
    caplog.set_level(logging.DEBUG, "psycopg")
    monkeypatch.setenv("PGSERVICEFILE", f"{places['folder']}/services")
    if form == "postgresql://":
        monkeypatch.setenv("PGSERVICE", "ads")
    db = apart(form.format(**places), JOURNAL)
    db.execute(ADD, f"☃{form}", b"\0\xff")
    assert db.execute("SELECT record FROM journal WHERE id = ?", f"☃{form}") == [(b"\0\xff",)]
    said = db.name + caplog.text
    assert not any(each in said for each in (places["password"], "p@ss", "p%40ss", "b#c"))


@pytest.mark.parametrize(
    "form, words",
    [
        ("postgresql://{me}x@{host},{deaf}/ads", "authentication failed.*refused.*the password"),
        ("postgresql://plain@{socket}:{port}/ads", "Peer authentication.*system user"),
        ("postgresql://{me}@{deaf}/ads", "refused.*host and port"),
        ("postgresql://{me}@{host}/missing", "does not exist.*Create the database"),
        ("postgresql://{me}@{host}/ads?sslmode=require", "support SSL.*Check sslmode"),
        ("postgresql://{me}@{host}/ads?service=missing", 'service "missing" not found'),
        ("postgresql://{me}@{host}/ads?options=-cmissing%3D1", "unrecognized configuration"),
        ("postgresql://{me}@{host}/postgres?options=-crole%3Dpg_monitor", "denied.*Grant"),
    ],
)
def test_an_error_names_its_own_cause(places, form, words, monkeypatch):
    monkeypatch.setenv("PGSERVICEFILE", f"{places['folder']}/services")
    with pytest.raises(errors.StorageError, match=words) as error:
        apart(form.format(**places), JOURNAL)
    assert ("password" in str(error.value)) == ("password" in words)
    assert places["password"] not in str(error.value)
