"""Errors that pass, logs that cannot be believed, and calldata that only Solidity would take."""

import random

import pytest
from eth_account import Account
from web3 import Web3

from support.ageing import YEAR
from support.campaigns import orders, with_odd_token
from support.commands import error_of, key_of, result_of
from support.faulty_node import error
from support.probe import PROBE, deploy_probe
from support.proxy import RpcProxy
from themis_client import Chain, Deployment, Registry
from themis_client.chain.artifact import load_artifact
from themis_client.chain.calldata import decode_call
from themis_client.dev.chains.anvil import anvil
from themis_client.dev.chains.development import DevelopmentChain
from themis_client.errors import ChainError, InputError, RevertError


@pytest.fixture
def probe(themis_chain, view):
    account, direct = deploy_probe(themis_chain)
    themis_chain.send_all([direct.prepare("add", value) for value in (1, 2, 3)], account)
    return Chain(Web3(view), backoff=0).contract(PROBE, direct.address)


@pytest.mark.parametrize(
    "reply",
    [error("busy", code) for code in (429, -32000, -32005, -32007, -32603, "x")]
    + [{"error": "plain"}, {"result": None}, {}],
)
def test_a_passing_error_is_retried(probe, view, reply):
    faults = [reply or {"id": 1}] * 4
    view.hooks["eth_call"] = lambda _: faults and faults.pop()
    assert (probe.read("total"), faults) == (6, [])


def test_a_revert_is_not_retried(probe, view):
    with view.counting() as requests, pytest.raises(RevertError):
        probe.read("fail", 0)
    assert len(requests) == 1


@pytest.mark.parametrize("status", [400, 401, 403, 429, 500, 503])
@pytest.mark.parametrize(
    "body",
    [
        b'{"error": {"code": -32600, "message": "quota of secret-key used up"}}',
        b'{"error": "quota of secret-key used up"}',
        b'{"detail": "quota of secret-key used up"}',
        b"<html><h1>quota of\n secret-key used up</h1>\x1b</html>",
    ],
)
def test_the_reason_in_an_http_error_reaches_the_user(anvil_node, status, body):
    with RpcProxy(anvil_node.url) as proxy:
        proxy.fail_next("eth_chainId", *[(status, body)] * 2)
        with pytest.raises(ChainError, match=f"HTTP {status}.*quota of ... used up") as caught:
            Chain.connect(f"{proxy.url}/secret-key", attempts=2, backoff=0)
    assert str(caught.value).isprintable()


def test_only_the_logs_that_were_asked_for_are_believed(probe, view, themis_chain):
    account, other = deploy_probe(themis_chain)
    themis_chain.send(other.prepare("add", 2), account)
    everything = {"fromBlock": hex(themis_chain.block_number() - 6), "toBlock": "latest"}
    logs = themis_chain.rpc.request("eth_getLogs", everything)
    view.hooks["eth_getLogs"] = lambda _: {"result": [*reversed(logs), *logs]}
    first, second, third = probe.events("Added")
    assert [event.args["value"] for event in (first, second, third)] == [1, 2, 3]
    assert list(probe.events("Added", value=2)) == [second]
    assert list(probe.events("Added", from_block=third.block_number)) == [third]
    assert list(probe.events("Noted")) == []
    view.hooks["eth_getLogs"] = lambda _: {"result": [{"address": probe.address}]}
    with pytest.raises(ChainError, match="not valid"):
        list(probe.events("Added"))


def test_a_year_of_empty_blocks_takes_a_few_queries(probe, view):
    view.pause(YEAR)
    with view.counting("eth_getLogs") as queries:
        assert len(list(probe.events("Added"))) == 3
    assert len(queries) <= 4


def test_campaigns_are_found_without_logs(themis, view):
    first = themis.launch(orders(), max_slots=2).campaigns
    with_odd_token(themis)  # Its vault takes a nonce between the campaigns.
    made = [campaign.address for campaign in (*first, themis.launch(orders()).campaign)]
    view.keeps = lambda _: False
    (registry,) = view.deployment(themis).registries
    assert [campaign.address for campaign in registry.campaigns()] == made
    assert [c.address for c in registry.campaigns(series=first[0].terms.series)] == made[:2]
    assert registry.campaigns(facilitator=themis.issuer.address) == []


def test_calldata_decodes_as_it_was_encoded():
    rng, point = random.Random(0), (3, 4)
    owner = Account.create().address
    operation = (((5, owner, point),), ((owner, point, rng.randbytes(7)),) * 2, 1, 2, owner)
    for contract, function, values in [
        ("Vault", "joinSplit", (operation, rng.randbytes(33), (b"", rng.randbytes(65)))),
        ("Policy", "computeAggregate", (((rng.randbytes(70), b""), (b"a", b"b")),)),
        ("Pool", "postShare", ((point,) * 16, rng.randbytes(64))),
        ("Fund", "storeAggrClicks", ((1, 2, 3), 2**255)),
    ]:
        entry = load_artifact(contract).entry("function", function)
        data = entry.selector + entry.encode(values)
        assert tuple(decode_call(entry, data).values()) == values
        for _ in range(100):  # Nothing is refused.
            at = rng.randrange(4, len(data))
            assert decode_call(entry, data[:at] + rng.randbytes(2) + data[at + 2 :][:999])


def test_deploying_without_cancun_spends_nothing(tmp_path, themis_chain, anvil_node):
    with anvil(chain_id=5, extra_args=["--hardfork", "shanghai"]) as old:
        chain = DevelopmentChain.connect(old.url)
        account = chain.new_account()
        themis_chain.set_balance(account.address, before := chain.balance(account.address))
        with pytest.raises(InputError, match="Cancun"):
            Registry.deploy(chain, account, [account.address])
        both = "--rpc", anvil_node.url, "--rpc", old.url, "--deployment", tmp_path / "d.json"
        assert "Cancun" in error_of("deploy", *both, **key_of(account))
        assert chain.balance(account.address) == themis_chain.balance(account.address) == before


@pytest.mark.parametrize("tag", ["finalized", "safe"])
def test_a_deployment_on_a_tag(tmp_path, tag):
    with anvil(block_time=0.02, extra_args=["--slots-in-an-epoch", "1"]) as node:
        path = tmp_path / "deployment.json"
        result_of("deploy", "--rpc", node.url, "--confirmations", tag, "--deployment", path)
        (registry,) = Deployment.load(path).registries
        assert registry.chain.confirmations == tag
        assert (
            registry.deployed_at < registry.chain.confirmed_block() < registry.chain.block_number()
        )
