"""The embedded chain and Anvil behave alike behind `Chain`."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from eth_account import Account
from web3 import EthereumTesterProvider, Web3

from support.probe import LIMIT, PROBE, deploy_probe
from themis_client.chain.connection import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS, Chain
from themis_client.chain.records import calldata_floor
from themis_client.crypto.curve import keccak
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.errors import ChainError, InputError, RevertError, UntrustedError


@pytest.fixture(scope="module", params=["embedded", "anvil"])
def node(request):
    if request.param == "embedded":
        yield DevelopmentChain.embedded(chain_id=77)
    else:
        with anvil(chain_id=77) as process:
            yield DevelopmentChain.connect(process.url)


def test_sends_and_reads(node):
    account, probe = deploy_probe(node)
    call = probe.prepare("add", 5)
    assert node.simulate(call) == (5).to_bytes(32)
    receipt = node.send(call, account)
    assert node.chain_id == 77
    assert probe.read("OWNER") == account.address
    assert probe.read("entries") == ((account.address, 5),)
    assert probe.read("total", block=receipt.block_number - 1) == 0
    assert node.transaction_input(receipt.tx_hash) == call.data
    assert node.block_hash(receipt.block_number) == receipt.block_hash
    assert node.block_time(receipt.block_number) == node.now()
    assert len(call.data) < receipt.size < 200
    assert node.web3.eth.get_transaction_receipt(receipt.tx_hash)["gasUsed"] == receipt.gas_used
    assert node.web3.eth.contract(probe.address, abi=PROBE.abi).functions.total().call() == 5


def test_events_are_filtered_and_decoded(node):
    account, probe = deploy_probe(node)
    receipts = node.send_all([probe.prepare("add", value) for value in range(1, 21)], account)
    node.send(probe.prepare("note", "hello", b"\x01"), account)

    def values(**filters):
        return [event.args["value"] for event in probe.events("Added", **filters)]

    assert values() == values(who=account.address) == list(range(1, 21))
    assert values(value=2) == [2]
    assert values(value=[3, 1]) == [1, 3]
    assert values(value=[]) == values(who=probe.address) == []
    assert values(from_block=receipts[1].block_number, to_block=receipts[1].block_number)[0] <= 2
    assert probe.events_in(receipts[1], "Added") == list(probe.events("Added", value=2))
    assert probe.events_in(receipts[1], "Noted") == []
    (noted,) = probe.events("Noted", topic="hello")
    assert noted.args == {"topic": keccak(b"hello"), "data": b"\x01"}
    with pytest.raises(InputError, match="total"):
        probe.events("Added", total=1)


def test_a_revert_is_a_sentence_on_every_path(node):
    account, probe = deploy_probe(node)
    call = probe.prepare("add", LIMIT + 1)
    balance = node.balance(account.address)
    for attempt in (
        lambda: probe.read("add", LIMIT + 1),
        lambda: node.estimate(call, account.address),
        lambda: node.send(call, account),
        lambda: node.send(call, account, gas=200_000),
    ):
        assert node.balance(account.address) == balance  # Only the last one is mined.
        with pytest.raises(RevertError, match=r"^The total would pass .*limit=1000000") as caught:
            attempt()
        assert (caught.value.name, caught.value.arguments) == ("LimitPassed", (LIMIT + 1, LIMIT))
    assert node.balance(account.address) < balance
    for kind, name in enumerate(["NotDocumented", "Error", "Panic", ""]):
        with pytest.raises(RevertError) as caught:
            probe.read("fail", kind)
        assert caught.value.name == name


def test_limits(node):
    account, probe = deploy_probe(node)
    large = probe.prepare("ignore", b"\xff" * 130_000)
    assert node.estimate(large, account.address) >= calldata_floor(large.data)
    assert node.send(large, account).gas_used == calldata_floor(large.data)
    assert node.send(probe.prepare("burn", 15_500_000), account).gas_used > 15_500_000
    head = node.block_number()
    for size in (MAX_TRANSACTION_BYTES, MAX_TRANSACTION_BYTES - 96):
        with pytest.raises(InputError, match="131,072"):
            node.send(probe.prepare("ignore", bytes(size)), account)
    for gas in (MAX_TRANSACTION_GAS + 1, calldata_floor(large.data) - 1):
        with pytest.raises(InputError, match="gas limit"):
            node.send(large, account, gas=gas)
    with pytest.raises(RevertError):
        node.send(probe.prepare("burn", MAX_TRANSACTION_GAS), account)
    assert node.block_number() == head
    with pytest.raises(RevertError, match="ran out of"):
        node.send(probe.prepare("add", 1), account, gas=30_000)


def test_an_estimate_suffices(node):
    account, probe = deploy_probe(node)
    for call in (probe.prepare("add", 1), probe.prepare("burn", 300_000)):
        gas = node.estimate(call, account.address)
        assert gas * 0.9 < node.send(call, account, gas=gas).gas_used <= gas


def test_a_failure_stops_a_pipeline_and_leaves_no_gap(node):
    account, probe = deploy_probe(node)
    with pytest.raises(RevertError):
        node.send_all([probe.prepare("add", value) for value in (1, LIMIT, 2)], account)
    node.send(probe.prepare("add", 4), account)
    assert probe.read("total") == 5


def test_threads_share_an_account(node):
    account, probe = deploy_probe(node)
    with ThreadPoolExecutor(6) as pool:
        receipts = list(pool.map(lambda _: node.send(probe.prepare("add", 1), account), range(18)))
    assert len({receipt.tx_hash for receipt in receipts}) == probe.read("total") == 18


def test_gas_money(node):
    account, probe = deploy_probe(node)
    poor = Account.create()
    with pytest.raises(ChainError, match="cannot pay"):
        node.send(probe.prepare("add", 1), poor)
    node.send_value(poor.address, 10**17, account)
    assert node.balance(poor.address) == 10**17
    node.send(probe.prepare("add", 1), poor)


def test_time_and_snapshots(node):
    account, probe = deploy_probe(node)
    snapshot, head, target = node.snapshot(), node.block_number(), node.now() + 100_000
    for _ in range(2):
        node.advance_to(target)
        node.advance_to(target - 50)
        node.mine(2)
        later = node.snapshot()
        node.send(probe.prepare("add", 1), account)
        assert node.now() >= target
        assert node.block_number() == head + 5
        node.revert(snapshot)
        assert (probe.read("total"), list(probe.events("Added"))) == (0, [])
        with pytest.raises(InputError):
            node.revert(later)
    node.mine()
    assert node.now() < target


def test_deployed_code_is_matched_around_its_immutables(node):
    account, probe = deploy_probe(node)
    assert probe.verify_code() == {
        "OWNER": int(account.address, 16).to_bytes(32),
        "LIMIT": LIMIT.to_bytes(32),
    }
    code = node.code(probe.address)
    one_copy = PROBE.immutable_references["LIMIT"][1]["start"]
    for position in (0, one_copy, len(code) - 1, len(code)):
        with pytest.raises(UntrustedError):
            PROBE.match_code(code[:position] + b"\xee" + code[position + 1 :])


def test_bad_input_is_named(node):
    account, probe = deploy_probe(node)
    for attempt, message in [
        (lambda: probe.prepare("add", -123456), "`value`"),
        (lambda: probe.prepare("add"), "0 arguments"),
        (lambda: probe.read("missing"), "no function"),
        (lambda: node.contract("../Missing", probe.address), "No contract"),
        (lambda: node.contract(PROBE, "0x12"), "40 hexadecimal"),
        (lambda: node.code("0x" + "aA" * 20), "checksum"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
    with pytest.raises(ChainError, match="Check the address"):
        node.contract(PROBE, account.address).read("total")
    with pytest.raises(ChainError, match="no block"):
        node.block_hash(10**9)


def test_a_web3_on_plain_eth_tester():
    web3 = Web3(EthereumTesterProvider())
    chain, account = Chain(web3), Account.create()
    web3.eth.send_transaction(
        {"from": web3.eth.accounts[0], "to": account.address, "value": 10**20}
    )
    probe = chain.deploy(PROBE, LIMIT, sender=account)
    receipt = chain.send(probe.prepare("add", 3), account)
    assert list(probe.events("Added")) == probe.events_in(receipt, "Added") != []
    assert chain.transaction_input(receipt.tx_hash) == probe.prepare("add", 3).data
    with pytest.raises(RevertError, match="LimitPassed"):
        probe.read("add", LIMIT)
