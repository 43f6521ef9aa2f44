"""Anvil behind a proxy that loses replies, throttles, caps logs and imitates other chains."""

import contextlib
import os
import socket
import subprocess
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import pytest
from web3 import HTTPProvider, Web3

from support.probe import LIMIT, PROBE, deploy_probe
from support.proxy import RpcProxy
from themis_client.chain.connection import Chain
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.errors import ChainError, InputError, RevertError

QUICK = {"backoff": 0.002, "poll_interval": 0.02, "timeout": 60}
REFUSAL = {"error": {"code": -32601, "message": "method not found"}}
SEND = "eth_sendRawTransaction"


@pytest.fixture(scope="module")
def node():
    with anvil() as process:
        yield process


class World:
    def __init__(self, url, proxy, pool):
        self.proxy, self.pool = proxy, pool
        self.direct = DevelopmentChain.connect(url)
        self.control = self.direct.rpc.request
        self.control("evm_setAutomine", True)
        self.account, self.probe = deploy_probe(self.direct)

    def chain(self, **settings):
        return Chain.connect(self.proxy.url, **QUICK | settings)

    def add(self, value):
        return self.probe.prepare("add", value)

    def values(self):
        return [value for _, value in self.probe.read("entries")]

    def pooled(self, unlike=None):
        """Wait for a pending transaction of the account."""

        def find():
            pending = self.control("txpool_content")["pending"].values()
            found = [tx for by_nonce in pending for tx in by_nonce.values()]
            return next((tx for tx in found if tx["hash"] != unlike), None)

        return until(find)

    def mine_until(self, *futures):
        until(lambda: self.direct.mine() or all(future.done() for future in futures))
        return [future.result() for future in futures]


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@pytest.fixture
def world(node):
    with RpcProxy(node.url) as proxy, ThreadPoolExecutor(4) as pool:
        yield World(node.url, proxy, pool)


def test_everything_works_through_a_bad_connection(world):
    proxy = world.proxy
    proxy.max_log_range, proxy.throttle_every, proxy.drop_every = 3, 5, 3
    chain = world.chain()
    probe = chain.deploy(PROBE, LIMIT, sender=world.account)
    chain.send_all([probe.prepare("add", value) for value in range(20)], world.account)
    assert [event.args["value"] for event in probe.events("Added")] == list(range(20))
    assert probe.read("total") == sum(range(20))
    assert all(proxy.faults[fault] for fault in (429, "drop", "log cap"))
    assert all(method.startswith("eth_") for method in proxy.requests)


def test_a_read_is_one_request(world):
    probe = world.chain().contract(PROBE, world.probe.address)
    world.proxy.requests.clear()
    assert probe.read("LIMIT") == LIMIT
    assert world.proxy.requests == {"eth_call": 1}
    world.proxy.fail_next("eth_call", 502, "garbage", 429, "drop")
    assert probe.read("LIMIT") == LIMIT


def test_a_block_with_more_logs_than_the_cap(world):
    world.control("evm_setAutomine", False)
    sent = world.pool.submit(world.chain().send_all, [world.add(1)] * 3, world.account)
    until(lambda: world.control("txpool_status")["pending"] == "0x3")
    world.mine_until(sent)
    world.proxy.max_logs = 2
    probe = world.chain().contract(PROBE, world.probe.address)
    assert [event.args["total"] for event in probe.events("Added")] == [1, 2, 3]
    world.proxy.hooks["eth_getBlockReceipts"] = lambda *_: REFUSAL
    with pytest.raises(ChainError, match="ask for less"):
        list(probe.events("Added"))


@pytest.mark.parametrize("own_web3", [False, True])
def test_a_lost_reply_and_a_lagging_index_do_not_send_twice(world, own_web3):
    chain = Chain(Web3(HTTPProvider(world.proxy.url)), **QUICK) if own_web3 else world.chain()
    proxy, broadcasts = world.proxy, []

    def send(params, forward):
        broadcasts.append(params[0])
        return forward() if len(broadcasts) == 1 else {"error": {"message": "nonce too low"}}

    proxy.hooks[SEND] = send
    proxy.hooks["eth_getTransactionReceipt"] = lambda _, forward: (
        forward() if proxy.requests["eth_getTransactionReceipt"] > 8 else {"result": None}
    )
    proxy.fail_next(SEND, "drop")
    chain.send(world.add(7), world.account)
    assert world.values() == [7]
    assert (len(broadcasts), len(set(broadcasts))) == (2, 1)


def test_an_outage_during_the_broadcast(world):
    world.proxy.fail_next(SEND, *[503] * 4)
    world.chain(attempts=3, resend_after=0.05).send(world.add(7), world.account)
    assert world.values() == [7]


@pytest.mark.parametrize("reply_is_lost", [False, True])
def test_a_nonce_taken_by_another_sender(world, reply_is_lost):
    def send(_, forward):
        del world.proxy.hooks[SEND]
        world.direct.send(world.add(1), world.account)
        return forward()

    world.proxy.hooks[SEND] = send
    if reply_is_lost:
        world.proxy.fail_next(SEND, "drop")
    world.chain().send(world.add(2), world.account)
    assert world.values() == [1, 2]


def test_a_nonce_that_runs_ahead_of_the_blocks_does_not_send_twice(world):
    """While Anvil mines, the head's state already counts the transaction in the next block."""
    world.direct.mine(2)
    head, lookups = hex(world.direct.block_number()), []

    def nonce(params, forward):
        reply = forward()
        ahead = params[1] == head and world.proxy.requests[SEND]
        return {"result": hex(int(reply["result"], 16) + 1)} if ahead else reply

    def receipt(_, forward):
        lookups.append(1)
        return forward() if len(lookups) > 3 else {"result": None}

    world.proxy.hooks["eth_getTransactionCount"] = nonce
    world.proxy.hooks["eth_getTransactionReceipt"] = receipt
    world.proxy.hooks["eth_blockNumber"] = lambda *_: {"result": head}
    world.chain().send(world.add(1), world.account)
    assert world.values() == [1]


def test_processes_share_a_key(world, node):
    script = (
        "import sys; from eth_account import Account\n"
        "from themis_client.chain.connection import Call, Chain\n"
        "chain = Chain.connect(sys.argv[1], poll_interval=0.02)\n"
        "print(flush=True); account = Account.from_key(input())\n"
        "for _ in range(6): chain.send(Call(sys.argv[2], bytes.fromhex(sys.argv[3])), account)"
    )
    command = [sys.executable, "-c", script, node.url, world.probe.address, world.add(1).data.hex()]
    world.control("evm_setAutomine", False)
    with contextlib.ExitStack() as stack:
        children = []
        for _ in range(2):
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            children.append(stack.enter_context(child))
            stack.callback(child.kill)
        for child in children:
            child.stdout.readline()
        key = world.account.key.hex().encode()
        world.mine_until(*(world.pool.submit(child.communicate, key) for child in children))
        assert [child.returncode for child in children] == [0, 0]
    assert world.values() == [1] * 12


def test_a_dropped_transaction_is_broadcast_again(world):
    world.control("evm_setAutomine", False)
    sent = world.pool.submit(world.chain(resend_after=0.2).send, world.add(7), world.account)
    first = world.pooled()
    assert world.control("anvil_dropTransaction", first["hash"])
    assert world.pooled()["hash"] == first["hash"]
    world.mine_until(sent)
    assert world.values() == [7]


def test_fees_rise_when_blocks_pass_a_transaction_over(world):
    world.control("evm_setAutomine", False)
    sent = world.pool.submit(world.chain(resend_after=0.2).send, world.add(7), world.account)
    first = world.pooled()
    world.control("anvil_setNextBlockBaseFeePerGas", hex(int(first["maxFeePerGas"], 16) * 5))
    world.direct.mine()
    second = world.pooled(unlike=first["hash"])
    assert second["nonce"] == first["nonce"]
    assert int(second["maxFeePerGas"], 16) > 5 * int(first["maxFeePerGas"], 16)
    world.mine_until(sent)
    assert world.values() == [7]


@pytest.mark.parametrize("nonce_is_reused", [False, True])
def test_a_reorganisation_before_the_last_confirmation(world, nonce_is_reused):
    chain = world.chain(confirmations=3, resend_after=0.3)
    reorganised, seen = threading.Event(), []

    def receipt(_, forward):
        reply = forward()
        if reply["result"] and not seen:  # The client gets this receipt, which is then stale.
            seen.append(reply["result"]["blockHash"])
            assert list(chain.contract(PROBE, world.probe.address).events("Added")) == []
            world.control("anvil_reorg", 1, [])
            if nonce_is_reused:
                world.direct.send(world.add(1), world.account)
            world.direct.mine(4)
            reorganised.set()
        return reply

    world.proxy.hooks["eth_getTransactionReceipt"] = receipt
    sent = world.pool.submit(chain.send, world.add(7), world.account)
    assert reorganised.wait(60)
    (final,) = world.mine_until(sent)
    assert "0x" + final.block_hash.hex() != seen[0]
    assert chain.block_hash(final.block_number) == final.block_hash
    assert chain.confirmed_block() >= final.block_number
    assert world.values() == ([1, 7] if nonce_is_reused else [7])


def test_a_pipeline_waits_for_a_call_that_the_next_one_needs(world):
    def estimate(_, forward):
        if world.proxy.requests["eth_estimateGas"] > 1 and not world.values():
            return {"error": {"code": 3, "message": "execution reverted"}}
        return forward()

    world.control("evm_setAutomine", False)
    world.proxy.hooks["eth_estimateGas"] = estimate
    sent = world.pool.submit(world.chain().send_all, [world.add(1), world.add(2)], world.account)
    until(lambda: world.proxy.requests["eth_getTransactionReceipt"])
    world.mine_until(sent)
    assert world.values() == [1, 2]


def test_a_revert_caused_by_the_same_block(world):
    world.control("evm_setAutomine", False)
    calls = [world.add(LIMIT), world.add(1)]
    sent = world.pool.submit(world.chain().send_all, calls, world.account, gas=[200_000] * 2)
    until(lambda: world.control("txpool_status")["pending"] == "0x2")
    with pytest.raises(RevertError, match="LimitPassed"):
        world.mine_until(sent)


def test_a_stalled_chain_names_the_transaction(world):
    world.control("evm_setAutomine", False)
    with pytest.raises(ChainError, match="may still be mined") as caught:
        world.chain(timeout=0.1).send(world.add(1), world.account)
    assert world.pooled()["hash"] in str(caught.value)
    world.direct.mine()


def test_proof_of_authority_headers_without_a_base_fee(world):
    def header(_, forward):
        block = forward()["result"] | {"extraData": "0x" + "ab" * 300}
        del block["baseFeePerGas"]
        return {"result": block}

    world.proxy.hooks["eth_getBlockByNumber"] = header
    world.proxy.hooks["eth_maxPriorityFeePerGas"] = lambda *_: REFUSAL
    for chain in (Chain(Web3(HTTPProvider(world.proxy.url))), world.chain()):
        receipt = chain.send(world.add(1), world.account)
        assert world.direct.web3.eth.get_transaction(receipt.tx_hash)["type"] == 0
    assert chain.web3.eth.get_block("latest")["timestamp"] == chain.now()


def test_a_node_that_suggests_no_tip(world):
    world.proxy.hooks["eth_maxPriorityFeePerGas"] = lambda *_: REFUSAL
    receipt = world.chain().send(world.add(1), world.account)
    assert world.direct.web3.eth.get_transaction(receipt.tx_hash)["type"] == 2


def test_free_gas():
    free = ["--base-fee", "0", "--gas-price", "0", "--disable-min-priority-fee"]
    with anvil(extra_args=free) as process:
        chain = DevelopmentChain.connect(process.url)
        account = chain.new_account()
        chain.set_balance(account.address, 0)
        probe = chain.deploy(PROBE, LIMIT, sender=account)
        chain.send(probe.prepare("add", 3), account)
        assert probe.read("total") == 3


def test_errors_keep_the_key_in_a_url_private(world):
    key = "k3y" + "secret"
    world.proxy.hooks["eth_chainId"] = lambda *_: {"error": {"message": f"bad key {key}"}}
    world.proxy.fail_next("eth_chainId", 401, 500, 500)
    with socket.socket() as closed:  # Bound and not listening, so it refuses connections.
        closed.bind(("127.0.0.1", 0))
        hosts = [world.proxy.url[7:]] * 3 + [f"127.0.0.1:{closed.getsockname()[1]}"]
        for host, cause in zip(hosts, ["401", "500", "bad key", "no connection"], strict=True):
            with pytest.raises(ChainError, match=cause) as caught:
                Chain.connect(f"http://user:{key}@{host}/v3/{key}?a={key}", attempts=2, **QUICK)
            assert key not in "".join(traceback.format_exception(caught.value))
    with pytest.raises(InputError) as caught:
        Chain.connect(f"wss:{key}")
    assert key not in str(caught.value)


def test_a_production_node_is_not_taken_for_a_development_one(world):
    world.proxy.hooks["evm_snapshot"] = lambda *_: REFUSAL
    with pytest.raises(ChainError, match="not a development node"):
        DevelopmentChain.connect(world.proxy.url)


def test_anvil_ends_with_its_block_and_reports_a_failed_start(monkeypatch):
    with pytest.raises(KeyError), anvil(block_time=0.05) as process:
        until(Chain.connect(process.url).block_number)
        raise KeyError
    with pytest.raises(ProcessLookupError):
        os.kill(process.pid, 0)
    with pytest.raises(ChainError, match="no-such-flag"), anvil(extra_args=["--no-such-flag"]):
        pass
    monkeypatch.setenv("THEMIS_ANVIL", "/missing/anvil")
    with pytest.raises(ChainError, match="not found"), anvil():
        pass


def test_anvil_ends_when_its_owner_is_killed():
    script = (
        "from themis_client.dev.chains.anvil import anvil\n"
        "with anvil() as node: print(node.url, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as owner:
        web3 = Web3(HTTPProvider(owner.stdout.readline().strip()))
        assert web3.is_connected()
        owner.kill()
        owner.wait()
    until(lambda: not web3.is_connected())
