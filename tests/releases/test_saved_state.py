"""Today's code carries on from the chain and the files that a release left."""

import json
from collections import Counter
from contextlib import closing
from dataclasses import replace

import pytest
from eth_account import Account

from pinning import steps
from pinning.clock import wall_clock
from support.releases import assert_audit_passes, withdraw_fees_and_refunds
from themis_client import ClaimState, Facilitator, PoolMember, Wallet
from themis_client.errors import IdentityError, StateError

STATE = "state"


def counts_of(p, name, user):
    return {(ad, event): n for ad, event, n in p.manifest["campaigns"][name]["events"][user]}


def payouts(p, name):
    return p.manifest["campaigns"][name]["payouts"]


def new_wallet(p):
    return Wallet.create(None, "", p.deployment, trust=p.trust)


def settle(p, campaign, members):
    steps.tally(p, campaign, members)
    p.facilitator.step(campaign)


def finish_failed(p, campaign):
    for user in ("bob", "carol"):
        p.wallet(user).complain(campaign, p.facilitator)
    p.facilitator.flush()
    for advertiser in p.advertisers.values():
        advertiser.claim_insufficient_refund(campaign)
    p.pass_time(campaign.fund.read("complainBy"))
    p.keeper.close_complaints(campaign)


def finish_billing(p, campaign):
    assert p.advertisers["teas"].top_up(campaign) > 0
    p.facilitator.step(campaign)


def finish_open(p, campaign):
    """The first member has decrypted another sum, so the settlement waits for it in vain."""
    p.facilitator.flush()
    steps.tally(p, campaign, list(p.members)[1:])
    p.pass_time(campaign.terms.schedule.shares_by)
    p.facilitator.step(campaign)


def finish_setup(p, campaign):
    steps.deposit(p, "setup", p.advertisers)
    steps.open_campaign(p, campaign)
    steps.claim(p, "setup", p.manifest["users"])
    settle(p, campaign, p.members)


def test_its_deployment_loads_with_a_campaign_in_every_phase(p):
    assert [c.phase().name.lower() for c in p.deployment.campaigns()] == [*p.manifest["campaigns"]]
    assert p.facilitator.listings() == [p.listing(name) for name in p.manifest["campaigns"]]


def test_its_registry_is_of_its_generation(p, release):
    (registry,) = p.deployment.registries
    assert registry.generation == json.loads((release / "release.json").read_bytes())["generation"]


@pytest.mark.slow_after_release_1
def test_every_campaign_ends_and_pays_what_plain_arithmetic_says(p):
    campaigns = {name: p.campaign(name) for name in p.manifest["campaigns"]}
    recipients = {user: Account.create().address for user in p.manifest["users"]}
    finish_failed(p, campaigns["failed"])
    finish_billing(p, campaigns["billing"])
    settle(p, campaigns["tallying"], p.members)
    finish_open(p, campaigns["open"])
    finish_setup(p, campaigns["setup"])
    # One round requests the payments, and the next releases them.
    steps.collect(p, recipients)
    steps.collect(p, recipients)

    names = {campaign.address: name for name, campaign in campaigns.items()}
    paid = {name: dict.fromkeys(recipients, 0) for name in campaigns}
    for user, recipient in recipients.items():
        wallet = p.wallet(user)
        for status in wallet.collect(p.facilitator):
            if status.state == ClaimState.PAID:
                paid[names[status.campaign.address]][user] = status.reward
        compensation = wallet.withdraw_compensation(campaigns["failed"], recipient, p.facilitator)
        paid["failed"][user] = compensation
        wallet.withdraw(recipient, wallet.balance(), p.facilitator)
        assert (wallet.balance(), wallet.unclaimed()) == (0, {})
    for name, campaign in campaigns.items():
        paid[name] |= withdraw_fees_and_refunds(p, campaign)
    assert paid == {name: payouts(p, name) for name in campaigns}

    totals = Counter(alice=-p.manifest["transfer"], bob=p.manifest["transfer"])
    for name in campaigns:
        totals.update(payouts(p, name))
    held = {name: p.tokens(recipients.get(name) or p.accounts[name].address) for name in totals}
    assert held == dict(totals)
    assert p.tokens(p.deployment.vaults[0].address) == 0
    for name, campaign in campaigns.items():
        if name != "cancelled":
            assert list(campaign.counts()) == p.manifest["campaigns"][name]["counts"]
        assert_audit_passes(campaign)


@pytest.mark.slow_after_release_1
def test_a_new_campaign_runs_on_its_registry(p):
    like = p.manifest["campaigns"]["settled"]
    campaign, listing = steps.create(p, "new", like="settled"), p.listing("new")
    for name, amount in like["deposits"].items():
        p.mint(name, amount)
    steps.deposit(p, "new", p.advertisers, like="settled")
    steps.open_campaign(p, campaign)
    wallets = {user: new_wallet(p) for user in like["events"]}
    for user, wallet in wallets.items():
        wallet.record(counts_of(p, "settled", user))
        wallet.get_tickets(listing, p.issuer, p.codes.create()[0])
        wallet.claim(listing, p.facilitator)
        p.facilitator.flush()
        wallet.collect(p.facilitator)
    p.facilitator.flush()
    settle(p, campaign, p.members)
    paid = {user: wallet.balance() for user, wallet in wallets.items()}
    assert paid | withdraw_fees_and_refunds(p, campaign) == like["payouts"]
    assert_audit_passes(campaign)


def test_wallets_hold_their_counts_notes_and_claims(p):
    rewards, transfer = payouts(p, "settled"), p.manifest["transfer"]
    notes = {"alice": [rewards["alice"] - transfer], "bob": [transfer, rewards["bob"]], "carol": []}
    for user, values in notes.items():
        assert p.wallet(user).unclaimed() == counts_of(p, "setup", user)
        assert sorted(note.value for note in p.wallet(user).notes()) == values
    outbox = steps.Outbox()
    states = {s.campaign.address: s.state for s in p.wallet("carol").collect(outbox)}
    assert states == {
        p.campaign("settled").address: ClaimState.REQUESTED,
        p.campaign("failed").address: ClaimState.FAILED,
        p.campaign("billing").address: ClaimState.REQUESTED,
        p.campaign("open").address: ClaimState.SENT,
    }
    assert Counter(envelope.kind for envelope in outbox) == {"payment-request": 2, "claim": 1}


@pytest.mark.slow_after_release_1
def test_a_stored_ticket_admits_a_claim(p):
    campaign, alice = p.campaign("setup"), p.wallet("alice")
    steps.deposit(p, "setup", p.advertisers)
    steps.open_campaign(p, campaign)
    alice.claim(p.listing("setup"), p.facilitator)
    p.facilitator.flush()
    assert campaign.has_claimed(alice.payout_address(campaign))


@pytest.mark.slow
def test_its_claims_stay_in_their_lanes_and_new_ones_fold_where_they_can(p):
    campaigns = p.manifest["campaigns"]
    p.facilitator.flush()
    steps.deposit(p, "setup", p.advertisers)
    steps.open_campaign(p, p.campaign("setup"))
    with wall_clock():  # By today's date there would be no time left to ask the witness.
        steps.claim(p, "setup", ["alice"])
    # Alice and Bob fold. Carol goes direct, also with the claim that was waiting.
    claims = {"settled": (2, 1), "failed": (2, 1), "billing": (2, 1), "tallying": (2, 0)}
    for name, (folding, direct) in (claims | {"open": (2, 1), "setup": (1, 0)}).items():
        folded = folding if campaigns[name]["settings"].get("lane") == "folded" else 0
        assert p.campaign(name).lanes() == {"folded": folded, "direct": folding + direct - folded}


def test_the_issuer_gives_nobody_a_second_ticket(p):
    class AsAlice:
        def sign(self, request):
            token = bytes.fromhex(p.manifest["holder_token"])
            return p.issuer.sign(replace(request, holder_token=token))

    listing, codes, wallet = p.listing("setup"), p.manifest["codes"], new_wallet(p)
    with pytest.raises(StateError, match="already has a ticket"):
        wallet.get_tickets(listing, AsAlice())
    with pytest.raises(IdentityError, match="has been used"):
        wallet.get_tickets(listing, p.issuer, codes["alice"])
    wallet.get_tickets(listing, p.issuer, codes["newcomer"])


def test_the_facilitator_carries_the_waiting_claim_and_repeats_its_evaluation(p):
    campaign, carol, outbox = p.campaign("open"), p.wallet("carol"), steps.Outbox()
    carol.claim(p.listing("open"), outbox)
    (claim,), evaluation = outbox, bytes.fromhex(p.manifest["evaluation"])
    with closing(Facilitator(p.deployment, p.accounts["facilitator"])) as without_its_database:
        assert without_its_database.submit(claim) != evaluation
    assert not campaign.has_claimed(carol.payout_address(campaign))
    assert p.facilitator.flush() == 1
    assert campaign.has_claimed(carol.payout_address(campaign))
    assert p.facilitator.submit(claim) == evaluation


def test_a_member_that_has_decrypted_refuses_another_sum(p):
    campaign, name = p.campaign("open"), p.manifest["members"][0]
    p.facilitator.flush()
    p.pass_time(campaign.terms.schedule.claim_by)
    with pytest.raises(StateError, match="second decryption"):
        p.members[name].post_share(campaign)
    with closing(PoolMember(p.accounts[name])) as without_its_database:
        assert without_its_database.post_share(campaign)
