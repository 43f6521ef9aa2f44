"""The audit, against records that a node has doctored."""

import copy
import json

import pytest
from typer.testing import CliRunner

from support.campaigns import ARTIFACTS, USERS, orders, send, unsent_claims
from themis_client import Auditor, Chain, Phase
from themis_client.chain.artifact import load_artifact
from themis_client.chain.transport.rpc import RefusedError
from themis_client.cli.app import app


class DoctoredRpc:
    def __init__(self, rpc, change):
        self._rpc, self._change, self.label = rpc, change, rpc.label
        self.cache = rpc.cache

    def request(self, method, *params, **options):
        reply = self._rpc.request(method, *params, **options)
        return self._change(method, params, copy.deepcopy(reply))


def audit(campaign, change=lambda method, params, reply: reply):
    chain = Chain(campaign.chain.web3)
    chain.rpc = DoctoredRpc(chain.rpc, change)
    return {finding.name: finding for finding in Auditor(chain).audit(campaign.address)}


def with_status(findings, status):
    return [name for name, finding in findings.items() if finding.status == status]


def flip(text, byte):
    data = bytearray.fromhex(text[2:])
    data[byte] ^= 1
    return "0x" + data.hex()


def entry(contract, kind, name):
    return load_artifact(contract).entry(kind, name)


def doctored_call(contract, function, byte):
    selector = "0x" + entry(contract, "function", function).selector.hex()

    def change(method, params, reply):
        if method == "eth_getTransactionByHash" and reply["input"].startswith(selector):
            reply["input"] = flip(reply["input"], byte)
        return reply

    return change


def doctored_log(contract, event, byte, swap=False):
    """Changes a byte of the event's first log, or from that digit on swaps in the next log's."""
    topic = "0x" + entry(contract, "event", event).topic.hex()

    def change(method, params, reply):
        if method == "eth_getLogs" and reply and reply[0]["topics"][0] == topic:
            data = reply[0]["data"]
            reply[0]["data"] = (
                data[: byte + 2] + reply[1]["data"][byte + 2 :] if swap else flip(data, byte)
            )
        return reply

    return change


def doctored_event(event, byte):
    """Changes a byte of each of the policy's logs of that event."""
    topic = "0x" + entry("Policy", "event", event).topic.hex()

    def change(method, params, reply):
        for log in reply if method == "eth_getLogs" else ():
            log["data"] = flip(log["data"], byte) if log["topics"][0] == topic else log["data"]
        return reply

    return change


def doctored_state(contract, function, byte=-1):
    selector = "0x" + entry(contract, "function", function).selector.hex()

    def change(method, params, reply):
        asked = method == "eth_call" and params[0]["data"].startswith(selector)
        return flip(reply, byte) if asked else reply

    return change


@pytest.fixture(scope="module")
def settled(_themis_deployed):
    """With an unpaid overrun and a transfer, so that it holds every proof but a complaint's."""
    chain = _themis_deployed.chains[0]
    snapshot = chain.snapshot()
    s = _themis_deployed.with_new_roles().launch(orders(10), USERS).advance_to(Phase.BILLING)
    s.settle(top_up=False)
    s.wallets["u1"].transfer(s.wallets["u2"].address, 1, s.sandbox.relayer)
    yield s.campaign
    chain.revert(snapshot)


DOCTORED = {
    "a price proof": ("policies", "advertiser 0", doctored_call("Policy", "storePolicy", -1)),
    "a registration": (
        "pool registrations",
        "registration of",
        doctored_call("Pool", "register", -1),
    ),
    "a draw": ("pool draw", "draw of", doctored_call("Pool", "reveal", -1)),
    "the seed": ("pool draw", "seed", doctored_state("Pool", "seed")),
    "a deal": ("pool key", "deal of seat", doctored_log("Pool", "Dealt", -1)),
    "an aggregate": ("claims", "claim of", doctored_call("Policy", "computeAggregate", -1)),
    "a claim's log": ("claims", "its log", doctored_log("Policy", "ClaimAccepted", 0)),
    "a request": (
        "payment requests",
        "request of",
        doctored_call("Policy", "paymentRequest", -129),
    ),
    "a share": ("decryption shares", "share of seat", doctored_call("Pool", "postShare", -1)),
    "a count": ("tally", "slots [2]", doctored_state("Fund", "getAggrClicks")),
    "a refund proof": ("bills", "advertiser 1", doctored_call("Fund", "storeBill", -1)),
    "an overrun": ("bills", "advertiser 0", doctored_call("Fund", "storeOverrun", 99)),
    "the total": ("bills", "total", doctored_call("Fund", "storeTotal", -1)),
    "a fee": ("money", "credited", doctored_log("Fund", "Credited", -1)),
    "a deposit": ("money", "deposit 0", doctored_log("Fund", "FundsStored", -1)),
    "the rate": ("money", "rate", doctored_state("Fund", "rate")),
    "a refund": ("money", "note of", doctored_log("Vault", "NoteMinted", 64, swap=True)),
    "a transfer": ("vault", "vault operation", doctored_call("Vault", "joinSplit", 1_500)),
    "the holdings": ("vault", "holdings", doctored_state("Vault", "holdings")),
    "the terms": ("terms", "terms", doctored_state("Policy", "terms", 7 * 32 - 1)),
    "a generator": ("code", "generators", doctored_state("Generators", "slotBases")),
}


@pytest.mark.parametrize("what", DOCTORED)
def test_a_doctored_record_fails_at_the_item(settled, what):
    check, item, change = DOCTORED[what]
    findings = audit(settled, change)
    assert with_status(findings, "failed")[0] == check
    assert item in findings[check].detail


@pytest.mark.parametrize("name", ["POLICY", "FUND", "POOL", "VAULT"])
def test_other_code_fails_and_leaves_the_rest_unchecked(settled, name):
    address = settled.registry.contract.read(f"{name}_CODE")

    def change(method, params, reply):
        return flip(reply, 100) if (method, params[:1]) == ("eth_getCode", (address,)) else reply

    findings = audit(settled, change)
    assert (with_status(findings, "failed"), with_status(findings, "passed")) == (["code"], [])
    assert address in findings["code"].detail


def test_a_registry_with_other_creation_code_fails(settled):
    def change(method, params, reply):
        if method == "eth_getTransactionByHash" and reply["to"] is None:
            reply["input"] = flip(reply["input"], 10)
        return reply

    assert "created by other code" in audit(settled, change)["code"].detail


def test_what_the_node_cannot_show_is_unchecked_and_not_passed(settled):
    def no_transactions(method, params, reply):
        return None if method == "eth_getTransactionByHash" else reply

    def no_logs(method, params, reply):
        if method in ("eth_getLogs", "eth_getBlockReceipts"):
            raise RefusedError("history has been pruned")
        return reply

    for change in (no_transactions, no_logs):
        findings = audit(settled, change)
        assert with_status(findings, "failed") == []
        assert {"code", "policies", "claims", "bills"} <= set(with_status(findings, "unchecked"))


def test_the_command_prints_a_line_a_check_and_exits_by_the_result(settled, anvil_node):
    def run(address, *flags):
        arguments = ["audit", "--rpc", anvil_node.url, "--campaign", address, *flags]
        return CliRunner().invoke(app, arguments)

    result = run(settled.address, "--strict", "--registry", settled.registry.address)
    assert result.exit_code == 0
    assert [line.split()[0] for line in result.stdout.splitlines()] == ["passed"] * 13
    assert "shows a risk to users' privacy" in result.stderr
    for address in (settled.fund.address, settled.registry.address, "0x" + "42" * 20):
        result = run(address, "--json")
        assert (result.exit_code, json.loads(result.stdout)["ok"]) == (1, False)
        assert "did not pass: code" in result.stderr
    assert run(settled.address, "--registry", settled.vault.address).exit_code == 1


def test_a_doctored_complaint_fails(play):
    s = play(Phase.BILLING).advance_to(Phase.FAILED)
    s.wallets["u1"].complain(s.campaign, s.sandbox.relayer)
    s.advertisers["maps"].claim_insufficient_refund(s.campaign)
    for event in ("ComplaintRaised", "CapLowered"):
        findings = audit(s.campaign, doctored_log("Fund", event, -1))
        assert with_status(findings, "failed") == ["complaints"]


def test_a_proof_sent_through_another_contract_is_unchecked(play):
    s = play(sealed=False)
    sender = s.sandbox.new_account()
    multisig = s.campaign.chain.deploy(ARTIFACTS / "ContractAccount.json", sender=sender)
    call = s.campaign.policy.prepare("computeAggregate", [(unsent_claims(s)[0].payload, b"")])
    send(multisig, sender, "forward", call.to, call.data)
    findings = audit(s.campaign)
    assert (with_status(findings, "unchecked"), with_status(findings, "failed")) == (["claims"], [])


def test_a_doctored_fold_fails_at_its_batch(play):
    s = play(Phase.FAILED, lane="folded")
    s.wallets["u1"].complain(s.campaign, s.sandbox.relayer)
    assert with_status(audit(s.campaign), "passed") == list(audit(s.campaign))
    for check, words, change in [
        ("claims", "validator", doctored_call("Policy", "admitFolded", -40)),
        ("claims", "does not verify", doctored_call("Policy", "admitFolded", -200)),
        ("claims", "signature", doctored_call("Policy", "admitFolded", 200)),
        ("claims", "the log of", doctored_event("ClaimFolded", 0)),
        ("claims", "its log differs", doctored_event("BatchFolded", -1)),
        ("payment requests", "was folded", doctored_log("Fund", "PaymentQueued", 0, swap=True)),
        ("complaints", "complaint of", doctored_call("Fund", "raiseFoldedComplaint", -129)),
    ]:
        finding = audit(s.campaign, change)[check]
        assert (finding.status, words in finding.detail) == ("failed", True), finding
