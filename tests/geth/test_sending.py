"""What Anvil hides: a cap on fees, a pool that keeps what it cannot mine, and late finality."""

import pytest

from support.geth import ETHER, GWEI, geth
from support.probe import LIMIT, PROBE
from support.waiting import until
from themis_client.errors import ChainError

pytestmark = pytest.mark.geth


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with geth(tmp_path_factory.mktemp("geth")) as running:
        yield running


def probe_on(node, **settings):
    account = node.new_account()
    address = node.connect().deploy(PROBE, LIMIT, sender=account).address
    chain = node.connect(**settings)
    return chain, account, chain.contract(PROBE, address)


def nonce(chain, account, block):
    return int(chain.rpc.request("eth_getTransactionCount", account.address, block), 16)


@pytest.mark.parametrize(
    "prices", [{"base_fee": 125 * GWEI}, {"least_tip": 88 * GWEI}], ids=["base fee", "tip"]
)
def test_a_call_that_costs_almost_the_fee_cap_is_mined(tmp_path, prices):
    """geth refuses a transaction whose gas limit times its highest price is above 1 ether."""
    with geth(tmp_path, period=0, **prices) as node:
        chain, account, probe = probe_on(node)
        call, before = probe.prepare("burn", 10_000_000), chain.balance(account.address)
        price = int(chain.rpc.request("eth_gasPrice"), 16)
        assert 0.85 * ETHER < chain.estimate(call, account.address) * price < ETHER
        chain.send(call, account)
        assert 0.8 * ETHER < before - chain.balance(account.address) < ETHER


def test_a_call_that_costs_more_than_the_fee_cap_is_refused_and_blocks_nothing(tmp_path):
    with geth(tmp_path, period=0, base_fee=200 * GWEI) as node:
        chain, account, probe = probe_on(node)
        before = nonce(chain, account, "latest")
        with pytest.raises(ChainError, match="cap"):
            chain.send(probe.prepare("burn", 10_000_000), account)
        chain.send(probe.prepare("add", 1), account)
        assert nonce(chain, account, "pending") == before + 1


def test_more_calls_than_an_account_has_slots_in_the_pool_are_mined_once_and_in_order(node):
    chain, account, probe = probe_on(node)
    values = range(1, 101)
    receipts = chain.send_all([probe.prepare("add", value) for value in values], account)
    assert len(receipts) == len(values)
    assert [value for _, value in probe.read("entries")] == list(values)


def test_an_underpriced_transaction_left_in_the_pool_does_not_block_the_account(node):
    chain, account, probe = probe_on(node, resend_after=2, timeout=60)
    blocked = nonce(chain, account, "latest")
    fields = {"chainId": chain.chain_id, "nonce": blocked, "to": account.address, "gas": 21_000}
    # The base fee never falls below 7 wei.
    left = account.sign_transaction({**fields, "maxFeePerGas": 2, "maxPriorityFeePerGas": 1})
    chain.rpc.request("eth_sendRawTransaction", left.raw_transaction.to_0x_hex())
    until(lambda: nonce(chain, account, "pending") == blocked + 1)
    chain.send(probe.prepare("add", 5), account)
    assert probe.read("total") == 5


def test_a_send_can_wait_until_its_block_is_final(node):
    """In development mode every 32nd block makes those up to it final."""
    chain, account, probe = probe_on(node, confirmations="finalized")

    def final():
        return int(chain.header("finalized")["number"], 16)

    receipt = chain.send(probe.prepare("add", 5), account)
    assert final() >= receipt.block_number
    until(lambda: chain.block_number() > final())
    assert receipt.block_number <= chain.confirmed_block() <= final()
