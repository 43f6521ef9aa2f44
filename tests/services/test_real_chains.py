"""Whole campaigns through misbehaving nodes, across reorganisations and on two chains."""

import threading
from contextlib import contextmanager
from unittest.mock import patch

import httpx
import pytest

from support.network import Network, connect
from support.proxy import RpcProxy
from support.roles import CENT, ORDERS, REWARDS, USERS, accepted, claim_of
from support.waiting import until
from themis_client import ClaimState, Facilitator, Phase, errors
from themis_client.contracts.terms import Payment
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.roles.wallet.claims import book

# 1% of the budgets of 35 and 25 tokens.
POOL_FEE = 60 * CENT
STANDARD_METHODS = {
    "eth_blockNumber",
    "eth_call",
    "eth_chainId",
    "eth_estimateGas",
    "eth_feeHistory",
    "eth_gasPrice",
    "eth_getBalance",
    "eth_getBlockByNumber",
    "eth_getBlockReceipts",
    "eth_getCode",
    "eth_getLogs",
    "eth_getTransactionByHash",
    "eth_getTransactionCount",
    "eth_getTransactionReceipt",
    "eth_maxPriorityFeePerGas",
    "eth_sendRawTransaction",
}


class Miner:
    """Mines a block every so often, except while a test holds `pause`."""

    def __init__(self, chain):
        self.chain, self.pause = chain, threading.Lock()

    @contextmanager
    def running(self):
        stop = threading.Event()

        def mine():
            while not stop.wait(0.1):
                with self.pause:
                    self.chain.mine()

        thread = threading.Thread(target=mine)
        thread.start()
        try:
            yield self
        finally:
            stop.set()
            thread.join()


def reorganise(chain, first_lost):
    """Replace the blocks from that number on with empty ones."""
    chain.rpc.request("anvil_reorg", chain.block_number() - first_lost + 1, [])


def first_claim_block(campaign):
    """Anvil shows a block's state a moment before its logs."""
    return until(lambda: list(campaign.events(campaign.policy, campaign.claim_event_names)))[
        0
    ].block_number


@pytest.fixture
def own_chain():
    """A reorganisation would spoil the snapshots of the shared node."""
    with anvil() as node:
        yield Sandbox.deploy(DevelopmentChain.connect(node.url)), node.url


def test_a_campaign_through_a_bad_proxy_uses_only_standard_methods(themis, anvil_node):
    faults = {"max_log_range": 8, "throttle_every": 7, "drop_every": 5}
    with RpcProxy(anvil_node.url, **faults) as proxy, Network(themis, [proxy.url]) as network:
        network.open_campaigns()
        for wallet in network.new_wallets():
            wallet.claim(network.listing, network.client)
        assert network.finish() == (REWARDS, POOL_FEE)
        recipient = themis.new_account().address
        wallet.withdraw(recipient, REWARDS["second"], network.client)
        refunds = [
            advertiser.withdraw(advertiser.campaigns(network.listing)[0][0])
            for advertiser in network.advertisers
        ]
    assert themis.token_balance(recipient) == REWARDS["second"]
    assert refunds == [3_461 * CENT, 2_455 * CENT]
    assert set(proxy.faults) == {429, "drop", "log cap"}
    assert "eth_sendRawTransaction" in proxy.requests
    assert set(proxy.requests) <= STANDARD_METHODS


@pytest.mark.parametrize("lane", ["folded", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_campaign_across_shallow_and_deep_reorganisations(own_chain, lane):
    """Where the campaign folds, the first claim is folded and the second goes direct."""
    sandbox, url = own_chain
    (chain,) = sandbox.chains
    with Miner(chain).running() as miner, Network(sandbox, [url], confirmations=3) as network:
        network.open_campaigns(lane=lane)
        (campaign,) = network.campaigns
        first, second = network.new_wallets()
        until(lambda: first.check(network.listing)[0].confirmed_phase() == Phase.OPEN)
        with miner.pause:  # The claim is mined, and lost before it is confirmed.
            first.claim(network.listing, network.client)
            until(lambda: campaign.claim_count() == 1)
            reorganise(chain, first_claim_block(campaign))
        until(lambda: campaign.claim_count() == 1)
        with patch.object(book, "fold_offer", lambda *_: None):
            second.claim(network.listing, network.client)
        network.collect_until(ClaimState.REQUESTED)
        until(lambda: not network.operator.waiting_count())

        # Confirmed claims and requests are lost. No wallet helps the facilitator to repair that.
        with miner.pause:
            lost = first_claim_block(campaign)
            assert chain.block_number() - lost > 3
            hash_before = chain.block_hash(lost)
            reorganise(chain, lost)
            assert chain.block_hash(lost) != hash_before
        payouts = [wallet.payout_address(campaign) for wallet in (first, second)]
        until(lambda: all(campaign.payment(payout) == Payment.QUEUED for payout in payouts))
        assert network.finish() == (REWARDS, POOL_FEE)
    assert accepted(campaign) == dict.fromkeys(payouts, 1)
    assert campaign.lanes()["folded"] == campaign.folds


def test_a_claim_stays_queued_until_its_block_is_confirmed(own_chain):
    """As after a crash between the broadcast and the confirmation."""
    sandbox, url = own_chain
    run = sandbox.launch(ORDERS, USERS).advance_to(Phase.OPEN)
    (chain,), claim = sandbox.chains, claim_of(run, run.wallets["first"])
    chain.mine(3)
    careful = Facilitator(connect(sandbox, [url], confirmations=3), sandbox.accounts["facilitator"])
    careful.submit(claim)
    sandbox.facilitator.submit(claim)
    sandbox.facilitator.flush()
    assert (careful.flush(), careful.waiting_count()) == (0, 1)
    chain.mine(3)
    assert (careful.flush(), careful.waiting_count()) == (1, 0)


def test_a_reorganisation_after_the_payment_or_the_decryption(own_chain):
    sandbox, _ = own_chain
    run = sandbox.launch(ORDERS, {**USERS, "third": {}}).advance_to(Phase.OPEN)
    (chain,), facilitator, member = sandbox.chains, sandbox.facilitator, run.members[0]
    for claim in [claim_of(run, wallet) for wallet in run.wallets.values()][:2]:
        facilitator.submit(claim)
    facilitator.flush()
    two_claims = chain.snapshot()
    run.advance_to(Phase.SETTLED)
    assert run.wallets["first"].balance() == REWARDS["first"]

    chain.revert(two_claims)
    run.pass_deadline("claim_by")
    assert run.wallets["first"].balance() == 0
    # The difference of the two sums would be the third claim.
    with pytest.raises(errors.StateError, match="second decryption"):
        member.post_share(run.campaign)


def test_two_chains_of_which_one_goes_down():
    with anvil(chain_id=101) as one, anvil(chain_id=102) as two, RpcProxy(one.url) as proxy:
        sandbox = Sandbox.deploy(*(DevelopmentChain.connect(node.url) for node in (one, two)))
        with Network(sandbox, [proxy.url, two.url]) as network:
            network.open_campaigns(max_slots=2)
            down, up = network.campaigns
            assert (down.domain.chain_id, up.domain.chain_id) == (101, 102)
            wallets = network.new_wallets()
            broken = {"error": {"code": -32000, "message": "down"}}
            proxy.hooks["eth_sendRawTransaction"] = lambda *_: broken
            for wallet in wallets:
                wallet.claim(network.listing, network.client)
            # The first user saw nothing of the second part, and claims there all the same.
            until(lambda: up.claim_count() == 2)
            failing = until(lambda: httpx.get(f"{network.url}/health").json()["failing"])
            assert (failing, down.claim_count()) == (["sending on chain 101"], 0)
            proxy.hooks.clear()
            balances, fees = network.finish()
            assert balances == REWARDS
            assert POOL_FEE - 6 < fees <= POOL_FEE  # Each part's split rounds down.
            second = network.wallets["second"]
            assert [second.balance(v) for v in second.deployment.vaults] == [2 * CENT, 45 * CENT]
