"""Audits of a vault whose notes were spent through other contracts."""

from dataclasses import replace

import pytest

from support.campaigns import ARTIFACTS, USERS, assert_audit_passes, orders, send
from themis_client import AdvertiserCalls, Auditor, Phase
from themis_client.chain.abi import decode


@pytest.fixture
def refundable(themis, themis_deploy):
    """A settled campaign, a multisig that paid for it, and the refund that this has approved."""
    multisig, owner = themis_deploy(ARTIFACTS / "ContractAccount.json"), themis.accounts["relayer"]
    themis.mint(multisig.address, 10**19)
    run = themis.launch(orders(), USERS, pays_from={"teas": multisig.address})
    calls = AdvertiserCalls(run.advertisers["teas"])
    for step in calls.deposit(run.listing, run.orders["teas"]):
        send(multisig, owner, "forward", step.call.to, step.call.data)
    (refund,) = calls.withdraw(run.advance_to(Phase.SETTLED).campaign)
    send(multisig, owner, "approve", refund.approve)
    return run.campaign, multisig, refund.call


def vault_finding(campaign):
    return next(f for f in Auditor(campaign.chain).audit(campaign.address) if f.name == "vault")


@pytest.mark.parametrize("route", ["multisig", pytest.param("direct", marks=pytest.mark.slow)])
def test_a_multisig_s_refund_is_verified_again(themis, refundable, route):
    (campaign, multisig, refund), owner = refundable, themis.accounts["relayer"]
    if route == "direct":
        campaign.chain.send(refund, owner)
    else:
        send(multisig, owner, "forward", refund.to, refund.data)
    assert_audit_passes(campaign)
    later = vault_finding(themis.launch(orders(), USERS).campaign)
    assert (later.status, later.detail) == ("passed", "1 operations; its tokens cover its holdings")


@pytest.mark.slow
@pytest.mark.parametrize("decoy", [False, True])
def test_a_hidden_refund_is_a_gap_only_in_its_own_campaign(
    themis, themis_deploy, refundable, decoy
):
    """The token makes a call that was stored earlier. A decoy has a false proof, and never runs."""
    (campaign, _, refund), anyone = refundable, themis.accounts["relayer"]
    hider = themis_deploy(ARTIFACTS / "OddToken.json")
    send(hider, anyone, "setCallback", refund.to, refund.data)
    trigger = hider.prepare("transfer", anyone.address, 0)
    entry = campaign.vault.contract.artifact.entry("function", "joinSplit")
    operation, proof, signatures = decode(entry.inputs, refund.data[4:])
    false_call = entry.selector + entry.encode((operation, proof[:-32] + bytes(32), signatures))
    campaign.chain.send(replace(trigger, data=trigger.data + false_call * decoy), anyone)
    assert hider.read("callbackSucceeded")

    own, later = vault_finding(campaign), vault_finding(themis.launch(orders(), USERS).campaign)
    assert own.status == "unchecked" and "hides its proof" in own.detail
    assert later.status == "passed" and "not verified again: 1" in later.detail
