"""What cannot work steps aside: a replica without its node, a sync, a service told to stop."""

import threading
from contextlib import ExitStack

import httpx
import pytest

from support.commands import Processes, key_of
from support.network import connect
from support.proxy import RpcProxy
from support.roles import ORDERS, new_claims, write_deployment
from support.waiting import until
from themis_client import (
    Facilitator,
    FacilitatorClient,
    Phase,
    ServiceSettings,
    Wallet,
    serve_operator,
)
from themis_client.common import retrying
from themis_client.services.daemons import failover

QUICK = ServiceSettings(workers=1, linger=0, poll_interval=0.05)
DOWN = {"error": {"code": -32000, "message": "no backend"}}


class EveryMethod(dict):
    """Hooks for a proxy: while there is a `hook`, it takes all requests."""

    hook = None

    def __contains__(self, _):
        return self.hook is not None

    def __getitem__(self, method):
        hook = self.hook or (lambda *_: DOWN)
        return lambda params, forward: hook(method, params, forward)


@pytest.fixture
def node(anvil_node):
    with RpcProxy(anvil_node.url) as proxy:
        proxy.hooks = EveryMethod()
        yield proxy


@pytest.mark.parametrize("fault", ["down", "stuck", "headers only"])
def test_a_replica_without_a_working_node_gives_up_the_lead(
    themis_campaign, anvil_node, node, database, monkeypatch, fault
):
    for name in ("_TURN", "_STUCK_AFTER", "_OFFER_EVERY"):
        monkeypatch.setattr(failover, name, 0.5)
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={})
    sandbox, (claim,) = run.sandbox, new_claims(run, 1)
    sick, healthy = (
        Facilitator(connect(sandbox, [url]), sandbox.accounts["facilitator"], database("shared"))
        for url in (node.url, anvil_node.url)
    )
    sick.add_listing(run.listing)
    head = {"result": run.campaign.chain.header("latest")}

    def stuck(method, _, forward):
        is_new = method in ("eth_sendRawTransaction", "eth_getTransactionReceipt")
        return head if method == "eth_getBlockByNumber" else DOWN if is_new else forward()

    with ExitStack() as stack:
        sick_url = stack.enter_context(serve_operator(sick, QUICK))
        until(lambda: sick.lead.term)
        client = stack.enter_context(
            FacilitatorClient(stack.enter_context(serve_operator(healthy, QUICK)))
        )
        node.hooks.hook = {
            "down": lambda *_: DOWN,
            "stuck": stuck,
            "headers only": lambda method, _, forward: forward() if "Block" in method else DOWN,
        }[fault]
        run.campaign.chain.mine()
        client.submit(claim)
        until(run.campaign.claim_count)
        assert (bool(sick.lead.term), bool(healthy.lead.term)) == (False, True)
        node.hooks.hook = None
        assert httpx.get(f"{sick_url}/v1/listings").json()["live"] == [0]
    for replica in (sick, healthy):
        replica.close()


def test_listings_are_served_while_the_node_hangs(themis_campaign, node):
    run, over = themis_campaign(Phase.OPEN, orders=ORDERS, users={}), threading.Event()
    facilitator = Facilitator(connect(run.sandbox, [node.url]), run.sandbox.accounts["facilitator"])
    facilitator.add_listing(run.listing)
    with serve_operator(facilitator, QUICK) as url, FacilitatorClient(url) as client:
        node.hooks.hook = lambda *_: over.wait(120) and DOWN
        try:
            assert client.live_listings() == [run.listing]
        finally:
            node.hooks.hook = None
            over.set()


@pytest.mark.parametrize("down", ["the facilitator", "the node"])
def test_sync_spends_a_few_seconds_on_a_peer_that_is_down(themis, node, monkeypatch, down):
    pauses = []
    with RpcProxy("http://unused.invalid") as gateway:
        monkeypatch.setattr(gateway._server.RequestHandlerClass, "do_GET", _busy, raising=False)
        wallet = Wallet.create(None, "", connect(themis, [node.url], backoff=0.1))
        facilitator = themis.facilitator if down == "the node" else FacilitatorClient(gateway.url)
        node.hooks.hook = (lambda *_: DOWN) if down == "the node" else None
        monkeypatch.setattr(retrying, "time", _NoSleep(pauses))
        report = wallet.sync(facilitator, None)
    assert 0 < sum(pauses) <= 3
    assert {notice.kind for notice in report.notices} == {"error"}


def test_collect_keeps_all_its_tries_of_the_node(themis, node, monkeypatch):
    wallet = Wallet.create(None, "", connect(themis, [node.url], backoff=1))
    node.hooks.hook, pauses = lambda _, __, forward: DOWN if len(pauses) < 6 else forward(), []
    monkeypatch.setattr(retrying, "time", _NoSleep(pauses))
    assert wallet.collect(themis.facilitator) == []
    assert sum(pauses) > 10


@pytest.mark.slow
def test_sigterm_ends_a_service_whose_node_hangs(themis, node, tmp_path):
    write_deployment(tmp_path / "deployment.json", themis, node.url)
    over, asked = threading.Event(), threading.Event()
    with Processes(tmp_path) as processes:
        key = key_of(themis.accounts["facilitator"])
        service, _ = processes.serve("facilitator", "serve", "--workers", 1, **key)
        node.hooks.hook = lambda *_: (asked.set(), over.wait(300), DOWN)[-1]
        try:
            assert asked.wait(60)
            service.terminate()
            processes.finish(service)  # The node has still not answered.
        finally:
            over.set()


def _busy(handler):
    handler.send_response(503)
    handler.send_header("Content-Length", "0")
    handler.end_headers()


class _NoSleep:
    """A clock that stands still, and notes each pause."""

    def __init__(self, pauses):
        self.sleep, self.monotonic = pauses.append, lambda: 0.0
