"""A forked process gets its own connections and locks, and leaves its parent's alone."""

import asyncio
import gc
import importlib
import json
import multiprocessing
import os
import socketserver
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import requests
from web3 import HTTPProvider, IPCProvider, Web3

from support.commands import Processes
from support.waiting import until
from themis_client import AsyncWallet, Chain, Lead, Wallet, errors
from themis_client.chain.transport.cache import cached_reads
from themis_client.common.grouping import Grouping
from themis_client.contracts.deployment import LazyDeployment
from themis_client.storage import sqlite
from themis_client.storage.database import Database
from themis_client.storage.schemas import ISSUER, JOURNAL

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork"),
    pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning"),
]

KEY, ADDRESS = bytes(32), "0x" + "11" * 20


@pytest.fixture(autouse=True)
def _forks_wait_briefly(monkeypatch):
    monkeypatch.setattr(sqlite, "_FORK_SECONDS", 0.05)


def forked(work):
    """Starts the work in a child. Gives what waits for its result, or raises its error."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()

    def run():
        try:
            theirs.send(work())
        except Exception as error:
            theirs.send(error)

    (child := context.Process(target=run, daemon=True)).start()

    def result():
        try:
            assert ours.poll(60), "the child hangs"
            if isinstance(found := ours.recv(), Exception):
                raise found
            return found
        finally:
            child.kill()
            child.join()

    return result


@contextmanager
def meanwhile(work):
    """Another thread runs `work(pause)`, and stays in its `pause()` until the block ends."""
    inside, done = threading.Event(), threading.Event()
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(work, lambda: (inside.set(), done.wait(60)))
        assert inside.wait(60)
        try:
            yield
        finally:
            done.set()
        running.result()


def add(db, id_):
    db.execute("INSERT INTO journal (id, record) VALUES (?, ?)", id_, b"")


def ids(db):
    return "".join(id_ for (id_,) in db.execute("SELECT id FROM journal ORDER BY rowid"))


def sends(lead):
    return bool(lead.run(lambda: True))


def test_a_fork_waits_for_another_thread_s_import(tmp_path, monkeypatch):
    (tmp_path / "slow_module.py").write_text("import time\ntime.sleep(0.3)\nVALUE = 7")
    monkeypatch.syspath_prepend(tmp_path)
    threading.Thread(target=importlib.import_module, args=["slow_module"]).start()
    until(lambda: "slow_module" in sys.modules)
    assert forked(lambda: importlib.import_module("slow_module").VALUE)() == 7


def test_workers_share_wallets_that_were_opened_before_them(database):
    place, deployment = database("wallets"), LazyDeployment("unused.json")
    shared, *own = (Wallet.create(place, KEY, deployment, name=name) for name in "sabc")
    asyncio.run(AsyncWallet(shared).record_view("tea"))

    def work(wallet):
        for _ in range(20):
            asyncio.run(AsyncWallet(shared).record_view("tea"))
        return {wallet.mnemonic() for _ in range(100)}

    children = [forked(lambda wallet=wallet: work(wallet)) for wallet in own]
    assert [result() for result in children] == [{wallet.mnemonic()} for wallet in own]
    assert shared.unclaimed() == {("tea", "view"): 61}


def test_a_transaction_under_way_stays_the_parents_and_the_child_takes_its_turn(database):
    db = Database(database("journal"), JOURNAL)

    def write(pause):
        with db.transaction():
            add(db, "a")
            pause()
            add(db, "b")

    def count():
        for _ in range(30):
            with db.transaction():
                add(db, chr(ord("a") + len(ids(db))))

    def count_with_a_grandchild():
        count()
        grandchild = os.fork()
        count()
        return os.waitpid(grandchild, 0)[1] if grandchild else os._exit(0)

    with meanwhile(write):
        forked(lambda: (db.close(), gc.collect()))()
        children = [forked(count_with_a_grandchild), forked(count)]
    count()
    assert [result() for result in children] == [0, None]
    assert ids(db) == "".join(chr(ord("a") + n) for n in range(152))


def test_a_child_has_its_own_copy_of_what_was_committed_in_memory():
    db = Database(None, JOURNAL)
    add(db, "a")

    def write(pause):
        with db.transaction():
            add(db, "b")
            pause()

    with meanwhile(write):
        assert forked(lambda: add(db, "c") or ids(db))() == "ac"
    assert ids(db) == "ab"


def test_a_child_does_not_inherit_the_lead_but_can_take_it_later(database):
    db = Database(database("issuer"), ISSUER)
    lead, left = Lead(db, "a", [1]), multiprocessing.get_context("fork").Event()
    with lead.kept():
        with lead.turn():
            term = lead.term
            assert forked(lambda: (lead.term, sends(lead)))() == (None, False)
            with pytest.raises(errors.StorageError, match="forked in the middle of a turn"):
                forked(db.guard)()
        forked(lambda: lead.step_aside(0))()
        later = forked(lambda: left.wait(60) and sends(lead))
        assert sends(lead) and lead.term == term
    left.set()
    assert later()


LEAVING = """
import ctypes, os, sys
from themis_client import errors
from themis_client.storage import database, lead, schemas

def connect():
    db = database.Database(os.environ["PLACE"], schemas.ISSUER)
    return db, lead.Lead(db, "a", [1])

db, mine = connect()
fork = os.fork if sys.argv[1] == "with hooks" else ctypes.PyDLL(None).fork
with mine.kept():
    mine.run(lambda: None)
    term = mine.term
    try:
        with db.transaction():
            db.execute("INSERT INTO journal (id, record) VALUES ('a', ?)", b"")
            if child := fork():
                os.waitpid(child, 0)
    except errors.StorageError as error:
        sys.exit(print(error))
    print(mine.run(lambda: mine.term == term), connect()[1].run(lambda: True))
"""


@pytest.mark.parametrize("how", ["with hooks", "as a server in C does"])
def test_a_child_that_unwinds_and_exits_ends_nothing_of_its_parents(database, tmp_path, how):
    with Processes(tmp_path) as processes:
        parent = processes.python("-c", LEAVING, how, PLACE=str(database("issuer")))
        refusal, outcome = parent.stdout.read().splitlines()
    assert "forked in the middle of a transaction" in refusal and outcome == "True None"
    assert ids(Database(database("issuer"), ISSUER)) == "a"
    assert processes.log.read_text() == ""


DYING = """
import os, sys
from themis_client.storage import database, lead, postgres, schemas
postgres.SEAT_SECONDS = 3600
with lead.Lead(database.Database(os.environ["PLACE"], schemas.ISSUER), "a", [1]).turn():
    if not os.fork():
        print(os.getpid(), flush=True)
        os.read(os.open(sys.argv[1], os.O_RDONLY), 1)
    os._exit(0)
"""


def test_a_child_does_not_keep_the_lead_of_a_parent_that_has_died(database, tmp_path):
    os.mkfifo(gate := tmp_path / "gate")
    with Processes(tmp_path) as processes:
        parent = processes.python("-c", DYING, gate, PLACE=str(database("issuer")))
        with gate.open("w"):  # The child lives until this is closed.
            child = int(parent.stdout.readline())
            lead = Lead(Database(database("issuer"), ISSUER), "a", [1])
            until(lambda: sends(lead))
            os.kill(child, 0)


class Node:
    """Each balance is the number of the connection that asked for it."""

    def __init__(self):
        self.connections, self.pauses = [], {}

    def answer(self, connection, text):
        request = json.loads(text)
        self.pauses.pop(request["method"], lambda: None)()
        if connection not in self.connections:
            self.connections.append(connection)
        result = hex(self.connections.index(connection))
        if request["method"] == "eth_getBlockByNumber":
            result = {"number": "0x1", "hash": "0x01"}
        return json.dumps({"jsonrpc": "2.0", "id": request["id"], "result": result}).encode()

    @contextmanager
    def served(self, is_ipc=False):
        node = self

        class Http(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                body = node.answer(self, self.rfile.read(int(self.headers["Content-Length"])))
                self.wfile.write(
                    b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body) + body
                )

        class Ipc(socketserver.BaseRequestHandler):
            def handle(self):
                while text := self.request.recv(4096):
                    self.request.sendall(node.answer(self, text))

        with tempfile.TemporaryDirectory() as folder:
            if is_ipc:
                server = socketserver.ThreadingUnixStreamServer(f"{folder}/node", Ipc)
            else:
                server = ThreadingHTTPServer(("127.0.0.1", 0), Http)
            server.daemon_threads = True
            threading.Thread(target=server.serve_forever, args=(0.01,)).start()
            with server:
                try:
                    yield f"{folder}/node" if is_ipc else f"http://127.0.0.1:{server.server_port}"
                finally:
                    server.shutdown()


PROVIDERS = {
    "ours": lambda url: Chain.connect(url).web3.provider,
    "http": HTTPProvider,
    "session": lambda url: HTTPProvider(url, session=requests.Session()),
    "ipc": IPCProvider,
}


@pytest.mark.parametrize("kind", PROVIDERS)
def test_a_child_has_its_own_connection_to_the_node(kind):
    with Node().served(kind == "ipc") as place:
        web3 = Web3(PROVIDERS[kind](place))
        if kind != "ours":  # The chain is made only after the fork.
            assert web3.eth.get_balance(ADDRESS) != forked(lambda: Chain(web3).balance(ADDRESS))()
        chain = Chain(web3)
        ours = chain.balance(ADDRESS)
        assert forked(lambda: chain.balance(ADDRESS))() != ours
        assert forked(lambda: web3.eth.get_balance(ADDRESS))() != ours
        assert chain.balance(ADDRESS) == ours


def shared_read(chain):
    with cached_reads(object()):
        return chain.rpc.request("eth_getTransactionCount", ADDRESS, "latest")


@pytest.mark.parametrize(
    "method, read",
    [("eth_getTransactionCount", shared_read), ("eth_chainId", lambda chain: chain.chain_id)],
)
def test_a_child_does_not_wait_for_an_answer_that_its_parent_awaits(method, read):
    with (node := Node()).served() as url:
        chain = Chain(Web3(HTTPProvider(url)))

        def ask(pause):
            node.pauses[method] = pause
            read(chain)

        with meanwhile(ask):
            assert int(str(forked(lambda: read(chain))()), 0) == len(node.connections) - 1


def test_a_child_does_not_wait_for_its_parents_turn_at_an_account(themis):
    (chain,), account = themis.chains, themis.accounts["facilitator"]

    def hold(pause):
        with chain.exclusive(account):
            pause()
        return "done"

    with meanwhile(hold):
        assert forked(lambda: hold(lambda: None))() == "done"


def test_a_child_does_not_wait_for_its_parents_group():
    grouping = Grouping(lambda calls: [call() for call in calls], size=4, width=1)
    with meanwhile(grouping):
        assert forked(lambda: grouping(lambda: "served"))() == "served"
