"""Many wallets in one process share what they read, and none reads stale for it."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support.campaigns import UNIT, Outbox, orders, unsent_claims
from support.folding import admit
from themis_client import ClaimState, Phase, Wallet
from themis_client.chain.transport import cache as sharing
from themis_client.chain.transport.cache import cached_reads, refresh_reads, uncached

CROWD = 24


@pytest.fixture(autouse=True)
def _slow_clock(monkeypatch):
    """However slow the machine, a pass over the wallets is within the second of trust."""
    monkeypatch.setattr(sharing, "TRUSTED_FOR", 25.0)


class Listings(Outbox):
    def __init__(self, run):
        self.listings = lambda: [run.listing]


def crowd(themis, view, lane):
    """A third claim nothing, and in a campaign that folds the others use both lanes."""
    users = {f"user-{i}": {("tea", "view"): i % 5} for i in range(CROWD)}
    run = themis.launch(orders(), users, lane=lane).advance_to(Phase.OPEN)
    idle = [run.wallets.pop(f"user-{i}") for i in range(0, CROWD, 3)]
    claims = unsent_claims(run)
    admit(themis.validator, *claims[::4])
    admit(themis.facilitator, *(claim for claim in claims if claim not in claims[::4]))
    run.collect()
    for wallet in idle:
        wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
    deployment = view.deployment(themis)
    return run, [Wallet(w._store, deployment, themis.trust) for w in (*run.wallets.values(), *idle)]


@pytest.mark.parametrize("lane", ["direct", "folded"])
def test_idle_wallets_sync_with_as_many_requests_as_one(themis, view, lane):
    run, wallets = crowd(themis, view, lane)
    service, (chain,) = Listings(run), themis.chains

    def requests(some, threads=1):
        chain.mine()
        with view.counting() as made, ThreadPoolExecutor(threads) as pool:
            reports = list(pool.map(lambda wallet: wallet.sync(service, themis.issuer), some))
        assert not [notice for report in reports for notice in report.notices]
        return made

    requests(wallets)
    alone = len(requests(wallets[:1]))
    for threads in (1, 8):
        made = requests(wallets, threads)
        assert len(made) < 2 * alone
        payouts = [wallet.payout_address(run.campaign)[2:].lower() for wallet in wallets]
        assert not [payout for payout in payouts if payout in str(made)]
    assert not service

    run.advance_to(Phase.SETTLED)
    with view.counting("eth_getLogs") as scans:
        statuses = [status for wallet in wallets for status in wallet.collect(service)]
    assert len(scans) <= 3
    assert {status.state for status in statuses} == {ClaimState.PAID}
    assert [s.reward for s in statuses] == [7 * UNIT * (i % 5) for i in range(CROWD) if i % 3]


def test_a_shared_scan_survives_hidden_logs_and_a_reorganisation(themis, view):
    users = {f"user-{i}": {("map", "view"): 1} for i in range(6)}
    run = themis.launch(orders(), users, lane="folded").advance_to(Phase.OPEN)
    (chain,), claims, deployment = themis.chains, unsent_claims(run), view.deployment(themis)
    wallets = [Wallet(w._store, deployment, themis.trust) for w in run.wallets.values()]

    def states():
        return [status.state for wallet in wallets for status in wallet.collect(Outbox())]

    before = chain.snapshot()
    admit(themis.facilitator, *claims[:5])
    assert states() == [ClaimState.REQUESTED] * 5 + [ClaimState.SENT]
    admit(themis.facilitator, claims[5])
    view.keeps = lambda _: False  # The state counts a claim that the scan lacks.
    assert states() == [ClaimState.REQUESTED] * 6
    view.keeps = lambda _: True
    chain.revert(before)
    admit(themis.validator, claims[0])
    chain.mine(3)
    assert states() == [ClaimState.REQUESTED] + [ClaimState.SENT] * 5


def test_wallets_that_stopped_at_different_blocks_share_a_few_scans(themis, view):
    deployment, wallets = view.deployment(themis), []
    for _ in range(32):
        wallets.append(Wallet.create(None, "", deployment))
        themis.chains[0].mine()
    friend = themis.new_wallet()
    friend.deposit(5, themis.new_account(5))
    friend.transfer(wallets[3].address, 5, themis.relayer)
    with view.counting() as made:
        for wallet in reversed(wallets):
            wallet.collect(Outbox())
    assert len(made) < 20
    assert [wallet.balance() for wallet in wallets[2:5]] == [0, 5, 0]


def test_when_a_glance_asks_anew(themis, view):
    chain, (miner,) = view.deployment(themis).registries[0].chain, themis.chains

    def lag(reader, *, reuse_head=True, then=lambda: None):
        """How far behind a reader is, after a block that this process has not heard of."""
        with cached_reads(reader, reuse_head=reuse_head):
            chain.block_number()
            miner.mine()
            then()
            return miner.rpc._request("eth_blockNumber", ()), hex(chain.block_number())

    def is_fresh(reader, **how):
        head = hex(miner.block_number())
        with cached_reads(reader, **how):
            seen = hex(chain.block_number())
        miner.mine()
        return seen == head

    assert is_fresh("a", reuse_head=True)
    assert not is_fresh("b", reuse_head=True)
    assert is_fresh("b", reuse_head=True)  # It has come back.
    assert is_fresh("c")
    chain.balance(themis.facilitator.address)
    assert is_fresh("d", reuse_head=True)  # The process has talked to the node.
    assert len(set(lag("e"))) == 2
    assert len(set(lag("f", then=refresh_reads))) == 1
    assert len(set(lag("g", then=uncached()(lambda: None)))) == 1
