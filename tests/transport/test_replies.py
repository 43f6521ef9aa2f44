"""Each caller gets the reply to its own request."""

import json
import multiprocessing

import pytest
from web3 import HTTPProvider, Web3

from support.servers import answer
from themis_client import Chain, FacilitatorClient
from themis_client.errors import ChainError

CALLS = [("eth_echo", [hex(number)]) for number in range(12)]


def connect(url, own_web3):
    return Chain(Web3(HTTPProvider(url))) if own_web3 else Chain.connect(url)


@pytest.mark.parametrize("own_web3", [False, True])
@pytest.mark.parametrize("wrong_id", [1, None])
def test_a_reply_with_another_id_is_never_taken(peer, own_web3, wrong_id):
    chain, stray = connect(peer.url, own_web3), {"id": wrong_id, "result": "0xbad"}
    peer.faults = [(200, {}, json.dumps(stray).encode())]
    assert chain.rpc.request("eth_echo", "0x1") == "0x1"
    peer.answer = lambda _: stray
    with pytest.raises(ChainError, match="another request's id"):
        chain.rpc.request("eth_echo", "0x1")


def test_an_id_as_text_and_an_error_without_an_id_are_taken(peer):
    peer.answer = lambda request: answer(request) | {"id": str(request["id"])}
    chain = Chain.connect(peer.url)
    peer.answer = lambda _: {"id": None, "error": {"code": -32700, "message": "parse error"}}
    with pytest.raises(ChainError, match="refused eth_echo: parse error"):
        chain.rpc.request("eth_echo")


@pytest.mark.parametrize("own_web3", [False, True])
def test_a_batch_of_web3_gets_its_replies_in_order(peer, own_web3):
    provider = connect(peer.url, own_web3).web3.provider
    peer.answer = lambda requests: answer(requests)[::-1]
    assert [[reply["result"]] for reply in provider.make_batch_request(CALLS)] == [
        params for _, params in CALLS
    ]


@pytest.mark.parametrize(
    "spoil",
    [lambda r: [*r[1:], r[0] | {"id": 1}], lambda r: [*r[1:], r[1]], lambda r: r[1:]],
    ids=["another's", "twice", "missing"],
)
def test_a_batch_of_web3_with_other_ids_is_refused(peer, spoil):
    provider = Chain.connect(peer.url).web3.provider
    peer.answer = lambda requests: spoil(answer(requests))
    with pytest.raises(ChainError, match="another request's id"):
        provider.make_batch_request(CALLS)


def test_a_single_request_of_web3_is_checked_too(peer):
    web3 = Chain.connect(peer.url).web3
    assert web3.eth.block_number == 7
    peer.answer = lambda request: answer(request) | {"id": 1}
    with pytest.raises(ChainError, match="another request's id"):
        web3.eth.get_block_number()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("client", ["node", "web3", "service"])
def test_a_forked_child_has_its_own_connection_and_ids(peer, client):
    chain = Chain.connect(peer.url)
    ask = {
        "node": lambda: chain.rpc.request("eth_echo"),
        "web3": chain.web3.eth.get_block_number,
        "service": FacilitatorClient(peer.url).listing_count,
    }[client]
    ask()
    (child := multiprocessing.get_context("fork").Process(target=ask)).start()
    child.join()
    ask()
    before, in_child, after = peer.seen[-3:]
    assert child.exitcode == 0
    assert before.client_port == after.client_port != in_child.client_port
    assert client == "service" or json.loads(in_child.body)["id"] != json.loads(after.body)["id"]
