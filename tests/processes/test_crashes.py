"""SIGKILL in mid-work, and a restart."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from support.campaigns import Outbox
from support.commands import Processes, key_of
from support.folding import without_summary
from support.proxy import RpcProxy
from support.roles import (
    CENT,
    ORDERS,
    REWARDS,
    USERS,
    accepted,
    claim_of,
    new_claims,
    write_deployment,
)
from support.waiting import children_of, is_running, until
from themis_client import FacilitatorClient, Phase, PoolStage, Wallet, errors
from themis_client.proofs.signed_claim import payout_of
from themis_client.services.http.issuer import serve_issuer

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


class Trap:
    """Kills a process at its next transaction, before the node gets that or once it is mined."""

    def __init__(self, proxy, chain):
        self._chain, self._victim = chain, None
        proxy.hooks["eth_sendRawTransaction"] = self._send

    def set(self, process, *, mined):
        self._mined, self._victim = mined, process

    def _send(self, _, forward):
        victim, self._victim = self._victim, None
        reply = forward() if not victim or self._mined else {"result": "0x"}
        if victim:
            if self._mined:
                until(lambda: self._chain.rpc.request("eth_getTransactionReceipt", reply["result"]))
            victim.kill()
        return reply


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def trap(themis, anvil_node, tmp_path):
    with RpcProxy(anvil_node.url) as proxy:
        write_deployment(tmp_path / "deployment.json", themis, proxy.url)
        yield Trap(proxy, *themis.chains)


@pytest.mark.parametrize("lane", ["folded", pytest.param("direct", marks=pytest.mark.slow)])
def test_the_facilitator(themis, themis_campaign, processes, trap, lane):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS, lane=lane)
    campaign, key = run.campaign, key_of(themis.accounts["facilitator"])
    run.listing.save(processes.folder / "listing.json")
    claims = [claim_of(run, wallet) for wallet in run.wallets.values()] + new_claims(run, 6)
    witness = []
    if campaign.folds:
        claims[1], claims[4] = without_summary(run, claims[1]), without_summary(run, claims[4])
        validator = key_of(themis.accounts["validator"])
        witness = [
            "--witness",
            processes.serve("validator", "serve", "--workers", 1, **validator)[1],
        ]

    def start(linger):
        options = ("--listing", "listing.json", "--workers", 1, "--linger", linger, *witness)
        process, url = processes.serve("facilitator", "serve", *options, **key)
        return process, FacilitatorClient(url), FacilitatorClient(url, timeout=2)

    # Killed with three claims acknowledged and unsent, and others on their way through a worker.
    process, client, hasty = start(linger=3_600)
    workers = children_of(process.pid)
    results = {claim: client.submit(claim) for claim in claims[:3]}
    with ThreadPoolExecutor(4) as threads:
        racing = {claim: threads.submit(hasty.submit, claim) for claim in claims[3:7]}
        until(lambda: any(future.done() for future in racing.values()))
        process.kill()
    results |= {claim: f.result() for claim, f in racing.items() if not f.exception()}
    assert workers and campaign.claim_count() == 0
    until(lambda: not any(map(is_running, workers)))

    # Nobody sends them again. Then it is killed between a broadcast and its record.
    process, client, hasty = start(linger=0)
    until(lambda: all(campaign.has_claimed(payout_of(c.payload)) for c in results))
    for claim in claims[:7]:
        assert results.setdefault(claim, result := client.submit(claim)) == result
    until(lambda: campaign.claim_count() == 7)
    trap.set(process, mined=True)
    with suppress(errors.ServiceError):  # It can die before it answers.
        hasty.submit(claims[7])
    process.wait(60)

    process, client, _ = start(linger=0)
    assert {claim: client.submit(claim) for claim in results} == results
    run.collect()
    run.pass_deadline("claim_by")
    for member in run.members:
        member.post_share(campaign)
    until(lambda: campaign.phase() == Phase.SETTLED)
    process.kill()
    start(linger=0)
    until(lambda: {name: wallet.balance() for name, wallet in run.wallets.items()} == REWARDS)
    assert list(accepted(campaign).values()) == [1] * 8
    assert not list(campaign.events(campaign.policy, "ClaimSkipped"))
    notes = campaign.events(campaign.vault.contract, "NoteMinted", fund=campaign.fund.address)
    # Two refunds, the two rewards that were asked for, and those that need no asking.
    assert len(list(notes)) == (9 if campaign.folds else 4)
    assert campaign.lanes()["folded"] == 6 * campaign.folds


@pytest.mark.slow
def test_a_pool_member(themis, processes, trap):
    run = themis.launch(ORDERS, USERS)
    campaign, (chain,) = run.campaign, themis.chains
    run.listing.save(processes.folder / "listing.json")
    victim = run.members.pop()
    env = key_of(run.accounts[victim.address]) | {"THEMIS_ENROLMENT_CODE": themis.new_code()}

    def join():
        return processes.themis(
            "pool", "join", "listing.json", "--issuer", url, "--poll", 0.1, **env
        )

    def crash(*, mined):
        trap.set(process := join(), mined=mined)
        assert process.wait(90) == -9, processes.log.read_text()

    with serve_issuer(themis.issuer) as url:
        run.deposit()
        run.register_pool()
        crash(mined=False)  # It has used up its code and its ticket, and is not registered.
        assert not victim.is_registered(campaign)
        crash(mined=True)
    run.pass_deadline("register_by")
    themis.keeper.advance_pool(campaign)
    chain.mine(2)
    themis.keeper.advance_pool(campaign)
    for member in run.members:
        member.reveal(campaign)
    crash(mined=True)
    themis.keeper.advance_pool(campaign)
    crash(mined=True)
    assert (campaign.pool_stage(), campaign.pool.read("dealers")) == (PoolStage.DEALING, 1)
    run.generate_pool_key()
    run.open()
    run.advance_to(Phase.TALLYING)
    crash(mined=False)  # It has recorded the decryption, and the share is not on chain.

    process = join()
    run.members[0].post_share(campaign)
    until(lambda: campaign.pool.read("shareCount") == 2)
    themis.keeper.tally(campaign)  # This needs the victim's share to be right.
    assert campaign.counts() == (7, 1, 9)
    run.pass_deadline("shares_by")
    run.settle()
    assert json.loads(processes.finish(process))["campaigns"][0]["fee"] == "0.3"
    assert themis.token_balance(victim.address) == 30 * CENT


WALLET = """
import os, signal, sys
from pathlib import Path
from themis_client import Deployment, Listing, Trust, Wallet
from themis_client.roles.wallet.state.store import Store

def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)

class Relay:
    def submit(self, envelope):
        Path("sent").write_bytes(envelope.payload)
        die()

if sys.argv[1] == "writing":  # The counts are taken, and the claim is not stored yet.
    write = Store._write
    Store._write = lambda s, name, record: (die if name == "claims" else write)(s, name, record)
deployment = Deployment.load("deployment.json")
wallet = Wallet.open("wallet.db", "passphrase", deployment, trust=Trust(enforce=False))
wallet.claim(Listing.load("listing.json"), Relay())
"""


@pytest.mark.parametrize("lane", ["folded", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_wallet(themis, themis_campaign, processes, trap, lane):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={"second": USERS["second"]}, lane=lane)
    folder, outbox = processes.folder, Outbox()
    run.listing.save(folder / "listing.json")
    wallet = Wallet.create(
        folder / "wallet.db", "passphrase", themis.deployment, trust=themis.trust
    )
    wallet.record(USERS["first"])
    wallet.get_tickets(run.listing, themis.issuer, themis.new_code())

    assert processes.python("-c", WALLET, "writing").wait(90) == -9
    assert wallet.unclaimed() == USERS["first"] and not (folder / "sent").exists()
    assert processes.python("-c", WALLET, "sending").wait(90) == -9
    # New counts must not go under the key of the claim that has left.
    wallet.record_view("city-bike", 3)
    wallet.claim(run.listing, outbox)
    wallet.collect(outbox)
    assert [envelope.payload for envelope in outbox] == [(folder / "sent").read_bytes()] * 2
    assert wallet.unclaimed() == {("city-bike", "view"): 3}

    # A copy from the mnemonic knows nothing of that claim, and so must pick another key.
    copy = Wallet.restore(None, "", themis.deployment, wallet.mnemonic(), trust=themis.trust)
    copy.get_tickets(run.listing, themis.issuer)
    copy.claim(run.listing, outbox)
    (payout, key), (copys_payout, copys_key) = (
        (envelope.payload[:32], envelope.payload[64:128]) for envelope in outbox[1:]
    )
    assert payout == copys_payout and key != copys_key
    themis.facilitator.submit(outbox[0])
    with pytest.raises(errors.StateError, match="Another claim"):
        themis.facilitator.submit(outbox[2])

    run.advance_to(Phase.SETTLED)
    wallet.collect(themis.relayer)
    payer = themis.new_account()
    env = key_of(payer) | {"THEMIS_WALLET_PASSPHRASE": "passphrase"}
    for mined in (False, True):
        withdraw = ("wallet", "withdraw", payer.address, "0.3", "--self-relay")
        trap.set(process := processes.themis(*withdraw, **env), mined=mined)
        assert process.wait(90) == -9, processes.log.read_text()
    assert (wallet.balance(), themis.token_balance(payer.address)) == (7 * CENT, 30 * CENT)
