"""Folded and direct claims in one campaign, from the wallet to the payout."""

import shutil
from dataclasses import replace

import pytest

from support.campaigns import (
    UNIT,
    UNITS,
    USERS,
    Outbox,
    assert_audit_passes,
    orders,
    pay_everyone_out,
    reverts,
    send,
    unsent_claims,
)
from support.folding import admit, batches, fold_keys, summary_of, without_summary
from themis_client import AdvertiserLimits, Auditor, ClaimState, Phase, Wallet, errors
from themis_client.crypto.curve import ORDER, G, Points
from themis_client.crypto.encoding import coordinates, point_at
from themis_client.crypto.generators import J, commit
from themis_client.proofs import opening, witnesses
from themis_client.proofs.opening import FoldedComplaint
from themis_client.protocol.statements import domain_of
from themis_client.roles.operator import creation

REWARDS = {name: units * UNIT for name, units in UNITS.items()}


def balances(s):
    return {name: wallet.balance() for name, wallet in s.wallets.items()}


def mix(s):
    """u2 goes direct, through a stand-in or its own relay. The others are folded."""
    first, second, third = unsent_claims(s)
    if s.campaign.terms.sealed:
        admit(s.sandbox.validator, second)
    else:
        s.sandbox.relayer.submit(second)
    admit(s.sandbox.facilitator, first, third)
    assert s.campaign.lanes() == {"direct": 1, "folded": 2}
    return first, second, third


@pytest.mark.parametrize(
    "settings", [{}, {"sealed": False, "issuer": None}], ids=["sealed", "open"]
)
def test_both_lanes_feed_one_tally_and_one_vault(play, settings):
    s = play(lane="folded", **settings)
    mix(s)
    s.advance_to(Phase.SETTLED)
    assert s.campaign.counts() == (12, 1, 9)
    for name, wallet in s.wallets.items():
        restored = Wallet.restore(None, "", s.sandbox.deployment, wallet.mnemonic())
        assert restored.balance() == REWARDS[name]
    paid = pay_everyone_out(s)
    assert {name: paid[name] for name in USERS} == REWARDS
    assert (paid["teas"], paid["maps"]) == ((700 - 134) * UNIT, (440 - 99) * UNIT)
    assert_audit_passes(s.campaign)


def test_complaints_of_both_lanes_share_one_flag(play):
    s = play(lane="folded")
    mix(s)
    s.advance_to(Phase.FAILED)
    c, relayer, outbox = s.campaign, s.sandbox.relayer, Outbox()
    restored = Wallet.restore(None, "", s.sandbox.deployment, s.wallets["u1"].mnemonic())
    restored.complain(c, outbox)
    honest, keys = FoldedComplaint.from_bytes(outbox[0].payload), restored._keyring.payout(c)

    def complain(signer, reward, blinding):
        opened = commit(reward, blinding), (reward, blinding), signer
        complaint = opening.complain(domain_of(c.fund), c.parameters, *opened)
        c.chain.send(c.fund.raise_folded_complaint_call(complaint), s.sandbox.accounts["relayer"])

    with reverts("UnknownPayment"):  # A true opening, of a commitment that was never queued.
        complain(keys.signer, honest.reward + 1, 5)
    admit(s.sandbox.facilitator, outbox[0])
    assert c.fund.has_complained(keys.address)
    with reverts("AlreadyDone"):
        c.chain.send(c.fund.raise_folded_complaint_call(honest), s.sandbox.accounts["relayer"])

    direct = s.wallets["u2"]
    s.wallets["u2"].complain(c, relayer)
    with reverts("AlreadyDone"):  # Its payment is queued too, so the other form would verify.
        own = direct._keyring.payout(c)
        complain(own.signer, UNITS["u2"], own.note_blinding(direct._rewards.reward(c).salt))
    s.pass_complaint_window()
    s.sandbox.keeper.step(c)
    paid = pay_everyone_out(s)
    assert {name: paid[name] for name in USERS} == REWARDS
    assert_audit_passes(c)


def test_the_contract_takes_a_batch_whole_or_not_at_all(play):
    s = play(lane="folded", max_claims=3, users={**USERS, "u4": {}})
    c, anyone, (chain,) = s.campaign, s.sandbox.accounts["relayer"], s.sandbox.chains
    claims, before = unsent_claims(s), chain.snapshot()
    admit(s.sandbox.facilitator, *claims[:2])
    (batch,) = batches(c)
    payout = s.wallets["u1"].payout_address(c)
    with reverts("NoAggregate"):
        c.policy.aggregate(payout)
    reward = s.wallets["u1"]._rewards.reward(c)
    with pytest.raises(errors.NotYetError):
        reward.payment_request()
    direct = without_summary(s, claims[0]).payload
    receipt = send(c.policy, anyone, "computeAggregate", [(direct, b"")])
    assert [e.args["payout"] for e in c.policy.events_in(receipt, "ClaimSkipped")] == [payout]

    def refused(name, *chosen):
        """With neither a proof nor signatures, so the refusal comes before both."""
        heads = b"".join(summary_of(s, claim).head.to_bytes() for claim in chosen)
        with reverts(name):
            send(c.policy, anyone, "admitFolded", heads, b"", bytes(64 * len(chosen)), b"")

    refused("AlreadyClaimed", claims[2], claims[0])
    refused("AlreadyClaimed", claims[2], claims[2])
    refused("TooManyClaims", claims[2], claims[3])
    refused("TooFewWitnesses", claims[2])
    assert c.claim_count() == 2 and not c.has_claimed(s.wallets["u3"].payout_address(c))

    chain.revert(before)
    swapped = batch["proof"][64:128] + batch["proof"][:64] + batch["proof"][128:]
    with reverts("InvalidProof"):  # Each would get the other's reward.
        send(c.policy, anyone, "admitFolded", *{**batch, "proof": swapped}.values())
    s.pass_deadline("claim_by")
    with reverts("WrongPhase"):
        send(c.policy, anyone, "admitFolded", *batch.values())
    chain.revert(before)
    for lane, error in (("direct", "NotFolding"), ("folded", "InvalidSignature")):
        with reverts(error):
            send(play(lane=lane).campaign.policy, anyone, "admitFolded", *batch.values())


def test_the_price_key_is_stored_once_by_the_facilitator_after_the_prices(themis):
    c = themis.launch(orders(), lane="folded").campaign
    own, stranger = themis.accounts["facilitator"], themis.accounts["relayer"]

    def store(campaign, sender, points=3):
        call = c.fold_verifier.prepare("storePriceKey", campaign, (0, 0), bytes(64 * points))
        c.chain.send(call, sender)

    def create(folds):
        receipt = c.chain.send(
            c.registry.create_campaign_call(c.terms, c.bookings, folds=folds), own
        )
        (created,) = c.registry.contract.events_in(receipt, "CampaignCreated")
        return c.registry.campaign(created.args["campaign"])

    plain, bare = create(folds=False), create(folds=True)
    assert [each.policy.read("folds") for each in (plain, bare)] == [plain.folds, bare.folds]
    assert (plain.folds, bare.folds) == (False, True)
    for error, arguments in [
        ("AlreadyDone", (c.address, own)),
        ("Unauthorized", (bare.address, stranger)),
        ("NotFolding", (plain.address, own)),
        ("WrongLength", (bare.address, own, 4)),
        ("NotDue", (bare.address, own)),
    ]:
        with reverts(error):
            store(*arguments)
    with reverts("Unauthorized"):
        send(plain.policy, own, "allowFolding")


def shifted(key, prices):
    return key, prices + Points.of([J, G * 0, G * 0])


FAULTS = {
    "another key": lambda key, prices: (key + J, prices),
    "a shifted price": shifted,
    "a price off the curve": lambda key, prices: (key, Points(b"\1" * 64 + prices[1:].to_bytes())),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_faulty_price_key_means_the_direct_lane(play, monkeypatch, fault):
    honest = creation.encrypt_prices
    monkeypatch.setattr(creation, "encrypt_prices", lambda *a: FAULTS[fault](*honest(*a)))
    s = play(Phase.SETTLED, lane="folded")
    assert (s.campaign.lanes(), balances(s)) == ({"direct": 3, "folded": 0}, REWARDS)


def test_a_faulty_summary_means_the_direct_lane(play):
    s = play(lane="folded", users={**USERS, "u4": {}, "u5": {}, "u6": {}})
    facilitator, claims = s.sandbox.facilitator, unsent_claims(s)
    direct = [without_summary(s, claim).payload for claim in claims]

    def flipped(payload, at):
        return payload[:at] + bytes([payload[at] ^ 1]) + payload[at + 1 :]

    payloads = [
        claims[0].payload,
        direct[1],
        direct[2] + claims[0].payload[len(direct[0]) :],
        claims[3].payload[:-1],
        flipped(claims[4].payload, len(claims[4].payload) - 1),  # The sealed shift.
        flipped(claims[5].payload, len(claims[5].payload) - 81),  # The last response.
    ]
    aggregates = [facilitator.submit(replace(claims[0], payload=p)) for p in payloads]
    assert list(map(bool, aggregates)) == [False, True, True, True, True, True]
    s.advance_to(Phase.SETTLED)
    assert s.campaign.lanes() == {"direct": 5, "folded": 1}
    assert {name: balances(s)[name] for name in USERS} == REWARDS


def test_a_summary_shares_no_blinding_with_a_payment_request(play):
    """Or Z - κ·V - W would be the counts times whatever the facilitator had added to the Qᵢ."""
    s = play(lane="folded")
    _, direct, _ = mix(s)
    s.collect()
    c, wallet = s.campaign, s.wallets["u2"]
    (queued,) = c.events(c.fund, "PaymentQueued", payout=wallet.payout_address(c))
    m = summary_of(s, direct).head.commitments
    opened = m.reward - m.count_commitment * fold_keys(s).price_secret
    assert opened == commit(UNITS["u2"], wallet._keyring.payout(c).summary_blinding(m.salt))
    assert opened != point_at(queued.args["commitment"])


def test_a_salt_gets_one_summary(play, monkeypatch):
    s = play(lane="folded", users={"u1": USERS["u1"]})
    (first,), wallet, again = unsent_claims(s), s.wallets["u1"], Outbox()
    verifier = s.campaign.fold_verifier
    other = shifted(G, verifier.encrypted_prices(verifier.price_key()))[1]
    monkeypatch.setattr(verifier, "encrypted_prices", lambda _: other)
    wallet.claim(s.listing, again)
    wallet.collect(again)
    assert again == [first, first]


@pytest.mark.parametrize("are_points", [True, False])
def test_false_sums_fail_the_campaign_and_go_on_the_record(play, monkeypatch, are_points):
    """The facilitator and its witness lie together. They can do no more than this."""
    s = play(lane="folded")
    c, honest = s.campaign, witnesses.sum_ciphertexts

    def one_more_view(claims, slots):
        sums = Points.from_bytes(honest(claims, slots))
        if not are_points:
            return sums.to_bytes()[:-64] + b"\x01" * 32 + b"\xff" * 32
        return (sums + Points.of([G * 0] * (len(sums) - 1) + [G])).to_bytes()

    monkeypatch.setattr(witnesses, "sum_ciphertexts", one_more_view)
    s.advance_to(Phase.TALLYING)
    assert c.lanes()["folded"] == 3
    with pytest.raises(errors.ProofError, match="signed false sums"):
        s.tally()
    keys = [w._keyring.payout(c).claim_key(w._rewards.reward(c).salt) for w in s.wallets.values()]
    with reverts("InvalidProof"):
        call = c.fund.store_counts_call([12, 1, 10], sum(keys) % ORDER)
        c.chain.send(call, s.sandbox.accounts["relayer"])
    s.pass_deadline("settle_by")
    assert s.sandbox.keeper.step(c) == ["fail"]
    assert c.registry.record(c.facilitator).failed == 1
    failed = [f for f in Auditor(c.chain).audit(c.address) if f.status != "passed"]
    assert [(f.name, f.status) for f in failed] == [("tally", "failed")]
    for wallet in s.wallets.values():
        wallet.complain(c, s.sandbox.relayer)
    s.pass_complaint_window()
    s.sandbox.keeper.step(c)
    paid = pay_everyone_out(s)
    assert {name: paid[name] for name in USERS} == REWARDS


def test_wallets_and_advertisers_can_refuse_a_campaign_that_folds(themis):
    wallet, limits = themis.new_wallet(), AdvertiserLimits(allow_folded=False)
    wallet.trust = replace(themis.trust, allow_folded=False)
    direct, folded = (themis.launch(orders(), lane=lane) for lane in ("direct", "folded"))
    assert wallet.check(direct.listing) == direct.campaigns
    direct.advertisers["teas"].verify(direct.listing, direct.orders["teas"], limits)
    with pytest.raises(errors.UntrustedError, match="witnesses"):
        wallet.check(folded.listing)
    with pytest.raises(errors.UntrustedError, match="witnesses"):
        folded.advertisers["teas"].verify(folded.listing, folded.orders["teas"], limits)


def test_a_backup_does_not_claim_the_events_of_a_folded_claim_again(play, tmp_path):
    s, paths = play(lane="folded"), [tmp_path / name for name in ("wallet.db", "backup.db")]
    arguments, trust = ("passphrase", s.sandbox.deployment), s.sandbox.trust
    with Wallet.create(paths[0], *arguments, trust=trust) as wallet:
        wallet.record({("tea", "view"): 20, ("map", "view"): 2})
        shutil.copy(*paths)
        wallet.get_tickets(s.listing, s.sandbox.issuer, s.sandbox.new_code())
        wallet.claim(s.listing, s.sandbox.facilitator)
    s.sandbox.facilitator.flush()
    with Wallet.open(paths[1], *arguments, trust=trust) as backup:
        backup.record_view("map", 4)
        (status,) = backup.collect(s.sandbox.facilitator)
        assert (status.state, status.reward) == (ClaimState.REQUESTED, (15 * 7 + 2 * 11) * UNIT)
        assert backup.unclaimed() == {("tea", "view"): 5, ("map", "view"): 4}


def test_a_wallet_follows_its_claim_into_the_other_lane(play):
    s = play(lane="folded")
    (chain,), claims, wallet = s.sandbox.chains, unsent_claims(s), s.wallets["u1"]
    before = chain.snapshot()
    admit(s.sandbox.facilitator, *claims)
    assert [status.state for status in wallet.collect(Outbox())] == [ClaimState.REQUESTED]
    (folded,) = s.campaign.events(
        s.campaign.fund, "PaymentQueued", payout=wallet.payout_address(s.campaign)
    )
    chain.revert(before)
    admit(s.sandbox.validator, claims[0])
    s.advance_to(Phase.SETTLED)
    assert (s.campaign.lanes(), balances(s)) == ({"direct": 1, "folded": 2}, REWARDS)
    (note,) = wallet.notes()
    assert coordinates(note.as_input().commitment) != coordinates(
        point_at(folded.args["commitment"]) * s.campaign.rate()
    )
