"""The audit of an honest campaign never fails, whatever its node lacks."""

from dataclasses import replace

import pytest
from web3 import Web3

from support.ageing import block_of
from support.campaigns import Outbox, assert_audit_passes, pay_everyone_out
from themis_client import Auditor, Chain, Phase
from themis_client.protocol.messages import to_call


@pytest.fixture
def statuses(view):
    """State and transactions do not change between the audits, so they are asked for once."""
    ask, known = view._upstream.make_request, {}

    def remembered(method, params):
        key = repr((method, params))
        return known[key] if key in known else known.setdefault(key, ask(method, params))

    view._upstream.make_request = remembered

    def audit(campaign, keeps):
        view.keeps = keeps
        return {f.name: f for f in Auditor(Chain(Web3(view), backoff=0)).audit(campaign.address)}

    return audit


@pytest.fixture(params=["settled", "failed"])
def ended(request, play):
    """Between them they log every event that the audit reads, but for a dispute's."""
    s = play(Phase.BILLING, tea_impressions=10)
    c, sandbox = s.campaign, s.sandbox
    if request.param == "settled":
        sandbox.facilitator.post_bills(c)
        sandbox.mint(s.advertisers["teas"].address, 5)
        s.advertisers["teas"].top_up(c, 5)
        s.settle(top_up=False)
        s.wallets["u1"].deposit(9, sandbox.new_account(9))
    else:
        s.advance_to(Phase.FAILED)
        s.wallets["u1"].complain(c, sandbox.relayer)
        s.advertisers["maps"].claim_insufficient_refund(c)
        s.pass_complaint_window()
        sandbox.keeper.close_complaints(c)
    pay_everyone_out(s)
    return c


def hidings(campaign):
    """Ways to lack logs: the last of each kind, each kind, and the old or the new ones."""
    chain = campaign.chain
    query = {"fromBlock": hex(campaign.created_at), "toBlock": "latest"}
    own = {
        c.address.lower() for c in (campaign.policy, campaign.fund, campaign.pool, campaign.vault)
    }
    logs = [log for log in chain.rpc.request("eth_getLogs", query) if log["address"] in own]
    for last in {(log["address"], log["topics"][0]): log for log in logs}.values():
        yield "one", lambda log, last=last: log != last
    for block in sorted({block_of(log) for log in logs}):
        yield "old", lambda log, block=block: block_of(log) > block
        yield "new", lambda log, block=block: block_of(log) < block


def check(statuses, campaign, ways):
    noticed = 0
    for _, keeps in ways:
        findings = statuses(campaign, keeps).values()
        assert [finding for finding in findings if finding.status == "failed"] == []
        noticed += any(finding.status == "unchecked" for finding in findings)
    return noticed


@pytest.mark.slow
def test_one_missing_log_of_each_kind(ended, statuses):
    ways = [way for way in hidings(ended) if way[0] == "one"]
    # Those of the phases, the keys, the stages, the tally and the ending are not read.
    assert check(statuses, ended, ways) >= len(ways) - 6
    assert {f.status for f in statuses(ended, lambda _: True).values()} == {"passed"}
    cuts = [way for way in hidings(ended) if way[0] != "one"][::13]
    assert check(statuses, ended, [*cuts, ("all", lambda _: False)]) == len(cuts) + 1


@pytest.mark.slow
def test_logs_that_start_or_end_at_any_block(ended, statuses):
    cuts = [way for way in hidings(ended) if way[0] != "one"]
    assert check(statuses, ended, cuts) >= len(cuts) - 1


def test_calldata_that_the_contract_takes_is_audited(play):
    s = play()
    s.claim()

    def dirty_padding(data):
        return data[:-1] + b"\x01"

    def no_padding(data):
        return data[:-31]

    def moved_and_followed_by_junk(data):
        offsets = [int.from_bytes(data[at : at + 32]) + 5 for at in (36, 68)]
        return data[:36] + b"".join(o.to_bytes(32) for o in offsets) + b"junk!" + data[100:] + b"x"

    changes = dirty_padding, no_padding, moved_and_followed_by_junk
    for wallet, change in zip(s.wallets.values(), changes, strict=True):
        wallet.collect(outbox := Outbox())
        chain, call = to_call(s.sandbox.deployment, *outbox)
        chain.send(replace(call, data=change(call.data)), s.sandbox.new_account())
    assert_audit_passes(s.campaign)
