"""Two replicas of each service under load, while the sender is killed and PostgreSQL crashes."""

import threading
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import httpx
import pytest

from support.campaigns import Outbox, assert_audit_passes
from support.commands import Processes, key_of
from support.proxy import RpcProxy
from support.roles import ORDERS, REWARDS, USERS, claim_of, write_deployment
from support.waiting import until
from themis_client import (
    EnrolmentCodes,
    FacilitatorClient,
    IssuerClient,
    Phase,
    Wallet,
    errors,
)
from themis_client.proofs.signed_claim import payout_of

pytestmark = pytest.mark.postgres

PEOPLE = 48


class Replicas:
    """Processes of one service, and a client that passes a dead one by, as a balancer would."""

    def __init__(self, processes, client, *command, **env):
        self._start = lambda: processes.serve(*command, **env)
        self._client, self.urls = client, {}
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(lambda _: self.add(), range(2)))

    def add(self):
        process, url = self._start()
        self.urls[process] = url

    def sender(self):
        def senders():
            metrics = {p: httpx.get(f"{url}/metrics").text for p, url in self.urls.items()}
            found = [process for process, text in metrics.items() if "themis_sender 1" in text]
            return len(found) == 1 and found

        return until(senders)[0]

    def kill(self, process):
        del self.urls[process]
        process.kill()
        process.wait()

    def ask(self, turn, request):
        def attempt():
            urls = list(self.urls.values())
            with (
                suppress(errors.ServiceError),
                self._client(urls[turn % len(urls)], timeout=5) as client,
            ):
                return [request(client)]

        return until(attempt)[0]


class Pool:
    """Once it is `holding`, the node keeps transactions unmined until `mine`."""

    def __init__(self, proxy, chain):
        self._chain, self.has_one = chain, threading.Event()
        self._is_holding = False
        proxy.hooks["eth_sendRawTransaction"] = self._send

    def hold(self):
        self._chain.rpc.request("evm_setAutomine", False, optional=True)
        self.has_one.clear()
        self._is_holding = True

    def mine(self):
        self._is_holding = False
        self._chain.rpc.request("evm_setAutomine", True, optional=True)
        self._chain.mine()

    def _send(self, _, forward):
        reply = forward()
        if self._is_holding:
            self.has_one.set()
        return reply


@pytest.fixture
def url(postgres_url):
    return postgres_url


@pytest.fixture
def proxy(themis, anvil_node, tmp_path):
    with RpcProxy(anvil_node.url) as started:
        write_deployment(tmp_path / "deployment.json", themis, started.url)
        yield started


@pytest.fixture
def pool(themis, proxy):
    yield (node := Pool(proxy, *themis.chains))
    node.mine()


@pytest.fixture
def processes(postgres, url, pool, tmp_path):
    with Processes(tmp_path) as started:
        yield started
    log = started.log.read_text()
    assert postgres.password not in log and "Traceback" not in log


def kill_the_sender_with_a_transaction_in_the_pool(replicas, pool, proxy):
    """The chain shows nothing of it yet, so only the journal can keep it from being repeated."""
    assert pool.has_one.wait(90)
    replicas.kill(replicas.sender())
    replicas.sender()
    asked = proxy.requests["eth_getTransactionReceipt"]
    until(lambda: proxy.requests["eth_getTransactionReceipt"] > asked + 10)
    pool.mine()


def receipts_of(chain, address, first):
    blocks = map(hex, range(first + 1, chain.block_number() + 1))
    receipts = [r for block in blocks for r in chain.rpc.request("eth_getBlockReceipts", block)]
    return [receipt for receipt in receipts if receipt["from"] == address.lower()]


@pytest.mark.parametrize("lane", ["direct", "folded"])
def test_facilitators(themis, themis_campaign, postgres, url, processes, pool, proxy, lane):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS, lane=lane)
    campaign, (chain,), others = run.campaign, themis.chains, []
    run.listing.save(processes.folder / "listing.json")
    claims = [claim_of(run, wallet) for wallet in run.wallets.values()]
    while len(claims) < PEOPLE:
        claims.append(claim_of(run, wallet := themis.new_wallet()))
        others.append(wallet)
    rivals = Outbox()  # Another claim of the same address, for a second equation in the prices.
    for wallet in others[::3]:
        twin = Wallet.restore(None, "", themis.deployment, wallet.mnemonic(), trust=themis.trust)
        twin.get_tickets(run.listing, themis.issuer)
        twin.claim(run.listing, rivals)

    with postgres.database() as witness_url:
        options, witnesses = ["--workers", 1], None
        if lane == "folded":
            env = key_of(themis.accounts["validator"]) | {"THEMIS_DATABASE": witness_url}
            witnesses = Replicas(processes, None, "validator", "serve", *options, **env)
            options += [word for each in witnesses.urls.values() for word in ("--witness", each)]
        options += ["--listing", "listing.json", "--linger", 0]
        env = key_of(themis.accounts["facilitator"]) | {"THEMIS_DATABASE": url}
        replicas = Replicas(processes, FacilitatorClient, "facilitator", "serve", *options, **env)
        first, answers = chain.block_number(), defaultdict(set)

        def send(turn, claim):
            with suppress(errors.StateError):
                result = replicas.ask(turn, lambda client: client.submit(claim))
                answers[payout_of(claim.payload)].add((claim.payload, result))

        def load(some):
            """Both replicas get a claim of each address at once. No acknowledged one is resent."""
            for claim in some:
                same = [r for r in rivals if payout_of(r.payload) == payout_of(claim.payload)]
                for turn, each in enumerate([claim, *same, claim]):
                    yield threads.submit(send, turn, each)

        with ThreadPoolExecutor(6) as threads:
            pool.hold()
            sending = list(load(claims[: PEOPLE // 2]))
            kill_the_sender_with_a_transaction_in_the_pool(replicas, pool, proxy)
            replicas.add()
            if witnesses:
                witnesses.kill(witnesses.sender())
            until(lambda: campaign.claim_count() == PEOPLE // 2)

            pool.hold()
            sending += load(claims[PEOPLE // 2 :])
            assert pool.has_one.wait(90)
            postgres.crash()
            pool.mine()
            postgres.start()
            for each in sending:
                each.result()
        until(lambda: campaign.claim_count() == PEOPLE)

        assert [len(given) for given in answers.values()] == [1] * PEOPLE
        results = {result for ((_, result),) in answers.values()}
        assert len(results) == (1 if lane == "folded" else PEOPLE)  # A folded claim gets none.
        for wallet in run.wallets.values():
            replicas.ask(0, wallet.collect)
        until(
            lambda: all(campaign.payment(w.payout_address(campaign)) for w in run.wallets.values())
        )

        run.pass_deadline("claim_by")
        for member in run.members:
            member.post_share(campaign)
        until(lambda: {name: w.balance() for name, w in run.wallets.items()} == REWARDS)
    statuses = [receipt["status"] for receipt in receipts_of(chain, campaign.facilitator, first)]
    assert set(statuses) == {"0x1"}
    assert not list(campaign.events(campaign.policy, "ClaimSkipped"))
    assert_audit_passes(campaign)


def test_issuers(themis, postgres, url, processes, pool, proxy, monkeypatch):
    (chain,), account = themis.chains, themis.accounts["issuer"]
    with monkeypatch.context() as patch:
        patch.setattr(themis.issuer, "publish_keys", lambda _: False)
        run = themis.launch(ORDERS)
    codes, first = EnrolmentCodes(url).create(PEOPLE), chain.block_number()
    env = key_of(account) | {"THEMIS_DATABASE": url, "THEMIS_CODES": url}
    pool.hold()
    # As on two machines, the replicas have no journal in common but the one in the database.
    env |= {"THEMIS_JOURNAL": "missing/journal.db"}
    replicas = Replicas(processes, IssuerClient, "issuer", "serve", **env)
    kill_the_sender_with_a_transaction_in_the_pool(replicas, pool, proxy)
    replicas.add()
    until(run.campaign.policy.has_ticket_keys)

    class Greedy:
        """Asks as the holder of the code, for a ticket of another address."""

        def __init__(self, turn, code):
            self._turn, self._token = turn, code.encode()

        def sign(self, request):
            request = replace(request, holder_token=self._token)
            return replicas.ask(self._turn, lambda client: client.sign(request))

    def get(turn, code):
        wallet = themis.new_wallet()
        with suppress(errors.StateError):
            wallet.get_tickets(run.listing, Greedy(turn, code), code)
        return wallet.has_ticket(run.campaign)

    with ThreadPoolExecutor(6) as threads:
        tries = [[threads.submit(get, turn, code) for turn in range(2)] for code in codes]
        tries[PEOPLE // 4][0].result()
        replicas.kill(replicas.sender())
        tries[PEOPLE // 2][0].result()
        postgres.crash()
        postgres.start()
        assert [sum(each.result() for each in pair) for pair in tries] == [1] * PEOPLE
        assert not any(threads.map(get, range(PEOPLE), codes))
    assert [receipt["status"] for receipt in receipts_of(chain, account.address, first)] == ["0x1"]
