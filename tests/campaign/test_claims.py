"""Claims, payment requests and the tally, against parties who do not follow the SDK."""

from dataclasses import replace

import pytest

from support.campaigns import (
    UNIT,
    Outbox,
    assert_audit_passes,
    reverts,
    send,
    unsent_claims,
)
from themis_client import ClaimState, Phase
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.encoding import coordinates
from themis_client.errors import ProofError, StateError
from themis_client.proofs.payment import PaymentRequest
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.protocol.statements import claim_statement
from themis_client.protocol.steps import compute_tally
from themis_client.roles.wallet.claims.proving import build_claim


def evaluated(s):
    return [(e.payload, s.sandbox.facilitator.submit(e)) for e in unsent_claims(s)]


def submit(s, submissions):
    return send(s.campaign.policy, s.sandbox.accounts["relayer"], "computeAggregate", submissions)


def another_claim(s, user, counts, ticket_of):
    statement = claim_statement(s.campaign)
    ticket = SignedClaim.from_bytes(ticket_of.payload, statement).ticket
    keys = s.wallets[user]._keyring.payout(s.campaign)
    return replace(ticket_of, payload=build_claim(statement, keys, counts, ticket))


def test_front_running_or_repeating_a_claim_does_not_sink_its_batch(play):
    s = play()
    first, second, third = evaluated(s)
    submit(s, [second])
    receipt = submit(s, [first, second, first, third])
    assert len(s.campaign.policy.events_in(receipt, "ClaimSkipped")) == 2
    assert s.advance_to(Phase.SETTLED).campaign.counts() == (12, 1, 9)
    assert s.sandbox.facilitator.gas_used["claim"] == 0
    assert_audit_passes(s.campaign)


def test_a_claim_past_the_maximum_adds_nothing_and_its_counts_come_back(play):
    s = play(max_claims=2)
    submit(s, evaluated(s)[::-1])
    assert s.campaign.claim_count() == 2
    assert s.wallets["u1"].unclaimed() == {}
    s.tally()
    assert s.campaign.counts() == (3, 0, 9)
    assert s.collect()["u1"][0].state == ClaimState.MISSED
    s.collect()
    assert s.wallets["u1"].unclaimed() == {("tea", "view"): 9, ("tea", "click"): 1}


def test_claims_are_taken_only_while_the_campaign_is_open(play):
    s = play()
    submissions = evaluated(s)
    s.pass_deadline("claim_by")
    with reverts("WrongPhase"):
        submit(s, submissions)
    s.sandbox.facilitator.flush()
    assert s.sandbox.facilitator.gas_used["claim"] == s.sandbox.facilitator.waiting_count() == 0


def test_one_bad_claim_reverts_its_whole_batch(play):
    s = play()
    first, second, _ = evaluated(s)
    with reverts("InvalidProof"):
        submit(s, [first, (second[0], first[1])])
    assert s.campaign.claim_count() == 0


def test_a_ticket_serves_one_address_in_one_campaign(play):
    s, other = play(sealed=False), play(Phase.SETUP, sealed=False)
    own, _, _ = unsent_claims(s)
    borrowed = another_claim(s, "u2", [1, 1, 1], ticket_of=own)
    with pytest.raises(ProofError, match="ticket"):
        s.sandbox.facilitator.submit(borrowed)
    with reverts("InvalidTicket"):
        s.sandbox.relayer.submit(borrowed)
    s.sandbox.relayer.submit(own)
    s.sandbox.relayer.submit(another_claim(s, "u1", [15, 15, 15], ticket_of=own))
    assert s.campaign.claim_count() == 1
    other.advance_to(Phase.OPEN)
    with reverts("InvalidSignature"):
        s.sandbox.relayer.submit(replace(own, address=other.campaign.address))


def test_the_prices_are_applied_once_for_each_address(play):
    s = play()
    facilitator, (claim, _, _) = s.sandbox.facilitator, unsent_claims(s)
    result = facilitator.submit(claim)
    assert facilitator.submit(claim) == result
    with pytest.raises(StateError, match="Another claim"):
        facilitator.submit(another_claim(s, "u1", [1, 0, 0], ticket_of=claim))


def test_a_claim_that_would_read_the_prices_is_not_evaluated(play):
    s = play()
    claim, _, _ = unsent_claims(s)
    probe = another_claim(s, "u1", [1, 2**8, 0], ticket_of=claim)
    with pytest.raises(ProofError):
        s.sandbox.facilitator.submit(probe)
    assert s.sandbox.facilitator.waiting_count() == 0


def test_a_payment_request_is_its_owners_and_is_paid_once(play):
    s = play()
    c, anyone, outbox = s.campaign, s.sandbox.new_account(), Outbox()
    s.claim()
    s.wallets["u1"].collect(outbox)
    r = PaymentRequest.from_bytes(outbox[0].payload)
    proof, payment = r.proof.to_bytes(), (r.payout, coordinates(r.proof.commitment))
    with reverts("InvalidSignature"):
        thief = s.wallets["u2"].payout_address(c)
        send(c.policy, anyone, "paymentRequest", thief, proof, r.signature)
    with reverts("Unauthorized"):
        send(c.fund, anyone, "queuePayment", anyone.address, (1, 2))
    send(c.policy, anyone, "paymentRequest", r.payout, proof, r.signature)
    with reverts("WrongPhase"):
        send(c.fund, anyone, "release", [payment])
    s.tally()
    s.sandbox.facilitator.post_bills(c)
    s.sandbox.keeper.settle(c)
    for forged in ((anyone.address, payment[1]), (r.payout, coordinates(r.proof.commitment + G))):
        with reverts("UnknownPayment"):
            send(c.fund, anyone, "release", [forged])
    send(c.fund, anyone, "release", [payment, payment])
    send(c.fund, anyone, "release", [payment])
    with reverts("AlreadyDone"):
        send(c.policy, anyone, "paymentRequest", r.payout, proof, r.signature)
    assert [note.value for note in s.wallets["u1"].notes()] == [113 * UNIT]


def test_a_wholly_corrupt_pool_cannot_publish_a_false_tally(play):
    s = play(Phase.TALLYING)
    c, member = s.campaign, s.accounts[s.members[0].address]
    for each in s.members:
        each.post_share(c)
    counts, key_sum = compute_tally(c)
    for name, false_counts, false_sum in [
        ("InvalidProof", [13, 1, 9], key_sum),
        ("InvalidProof", [9, 1, 12], key_sum),
        ("InvalidProof", counts, key_sum + 1),
        ("InvalidScalar", counts, key_sum + ORDER),
        ("CountTooHigh", [46, 1, 9], key_sum),
        ("WrongLength", [*counts, 0], key_sum),
    ]:
        with reverts(name):
            send(c.fund, member, "storeAggrClicks", false_counts, false_sum)
    send(c.fund, member, "storeAggrClicks", counts, key_sum)
    with reverts("WrongPhase"):
        send(c.fund, member, "storeAggrClicks", counts, key_sum)
