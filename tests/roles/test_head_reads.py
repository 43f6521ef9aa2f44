"""While it mines, Anvil can answer a read of its head with a later block's state."""

import pytest

from support.campaigns import unsent_claims
from support.folding import admit
from support.roles import ORDERS, USERS
from themis_client import Auditor, ClaimState, Phase, PoolMember, Wallet


@pytest.fixture
def run(themis_campaign):
    """Its last two blocks have its last claim, and the end of its claims."""
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS, lane="folded")
    for claim in unsent_claims(run):
        admit(run.sandbox.facilitator, claim)
    run.pass_deadline("claim_by")
    return run


def at_each_read(view, chain, read):
    """The results of `read` if the last two blocks come at its first call, at its second, ..."""
    head, results = chain.block_number() - 2, []
    header = chain.header(hex(head))
    while True:
        calls = []

        def answer(params, calls=calls):
            calls.append(params)
            if len(calls) <= len(results):
                return params[1] == "latest" and view.ask_at(params[0], head)
            view.hooks = {}
            return params[1] == hex(head) and view.ask_at(params[0], head + 2)

        view.hooks = {
            "eth_call": answer,
            "eth_blockNumber": lambda _: {"result": hex(head)},
            "eth_getBlockByNumber": lambda params: params[0] == "latest" and {"result": header},
        }
        results.append(read())
        if view.hooks:
            return results


def test_a_wallet_does_not_give_its_claim_up(run, view):
    wallet, sandbox = run.wallets["second"], run.sandbox

    def collect():
        same = Wallet(wallet._store, view.deployment(sandbox), sandbox.trust)
        return same.collect(sandbox.facilitator)[0].state

    states = at_each_read(view, run.campaign.chain, collect)
    assert ClaimState.SENT in states and ClaimState.MISSED not in states


def test_the_lanes_never_show_a_direct_claim_that_there_was_not(run, view):
    campaign = view.deployment(run.sandbox).campaign(run.campaign.address)
    assert campaign.lanes() == {"direct": 0, "folded": 2}
    assert not any(
        each["direct"] for each in at_each_read(view, run.campaign.chain, campaign.lanes)
    )


def test_a_member_decrypts_only_the_final_sums(run, view, monkeypatch):
    member, decrypted = run.members[0], []
    campaign = view.deployment(run.sandbox).campaign(run.campaign.address)
    monkeypatch.setattr(type(campaign), "claim_count", lambda *_: 2)
    monkeypatch.setattr(PoolMember, "_attempt", lambda *_: True)
    monkeypatch.setattr(PoolMember, "_record_decryption", lambda *a: decrypted.append(a[-1]))
    assert member.post_share(campaign)
    at_each_read(view, run.campaign.chain, lambda: member.post_share(campaign))
    assert decrypted == [run.campaign.policy.escrow_sums()] * len(decrypted)


@pytest.mark.slow
def test_an_audit_accuses_nobody(run, view):
    chain = view.deployment(run.sandbox).registries[0].chain

    def failed():
        return [f for f in Auditor(chain).audit(run.campaign.address) if f.status == "failed"]

    results = at_each_read(view, run.campaign.chain, failed)
    assert len(results) > 10 and not any(results)
