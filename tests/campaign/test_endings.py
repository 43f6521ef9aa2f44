"""Cancellation, overruns, absent parties and failure. `tea_impressions` sets a budget of 7 each."""

import pytest

from support.campaigns import UNIT, UNITS, assert_audit_passes, pay_everyone_out, reverts, send
from themis_client import ClaimState, Phase
from themis_client.crypto.encoding import coordinates
from themis_client.crypto.generators import commit
from themis_client.errors import StateError
from themis_client.proofs import decryption
from themis_client.protocol import bills
from themis_client.protocol.messages import Withdrawal
from themis_client.protocol.statements import domain_of, reward_statement

FULL = {user: units * UNIT for user, units in UNITS.items()}


def rewards(paid):
    return {user: paid[user] for user in UNITS}


def complain_and_close(s, users=UNITS):
    for user in users:
        s.wallets[user].complain(s.campaign, s.sandbox.relayer)
    s.pass_complaint_window()
    assert s.sandbox.keeper.step(s.campaign) == ["close_complaints"]
    assert_audit_passes(s.campaign)
    return pay_everyone_out(s)


def test_a_campaign_that_lacks_a_deposit_is_cancelled(play):
    s = play(Phase.SETUP)
    c, keeper, absent = s.campaign, s.sandbox.keeper, s.advertisers.pop("maps")
    s.deposit()
    s.register_pool()
    s.draw_pool()
    s.generate_pool_key()
    for step in (keeper.open, keeper.cancel):
        with reverts("NotDue"):
            step(c)
    s.pass_deadline("open_by")
    with reverts("TooLate"):
        send(c.fund, s.accounts["maps"], "storeFunds", 1)
    keeper.cancel(c)
    with reverts("WrongPhase"):
        keeper.cancel(c)
    assert absent.withdraw(c) == 0
    assert pay_everyone_out(s)["teas"] == 721 * UNIT


def test_a_ready_campaign_cannot_open_late(play):
    s = play(Phase.SETUP)
    for step in (s.deposit, s.register_pool, s.draw_pool, s.generate_pool_key):
        step()
    s.pass_deadline("open_by")
    assert s.sandbox.keeper.step(s.campaign) == ["cancel"]


def test_too_few_claims_are_never_decrypted_and_are_paid_by_complaint(play):
    s = play(Phase.TALLYING, min_claims=4)
    c = s.campaign
    assert not s.members[0].post_share(c)
    with reverts("TooFewClaims"):
        send(c.pool, s.accounts[s.members[0].address], "postShare", [(1, 2)] * 16, b"")
    with reverts("TooFewClaims"):
        send(c.fund, s.accounts["teas"], "storeAggrClicks", [12, 1, 9], 1)
    assert s.sandbox.keeper.step(c) == []
    s.pass_deadline("settle_by")
    assert s.sandbox.keeper.step(c) == ["fail"]
    assert s.wallets["u1"].collect(s.sandbox.relayer)[0].state == ClaimState.FAILED
    with reverts("NoTally"):
        send(c.fund, s.accounts["teas"], "claimInsufficientRefund", 0, b"", 0, 0)
    paid = complain_and_close(s)
    assert rewards(paid) == FULL
    # Without a tally the 233 units are shared by budget, and every fee goes back.
    share_of_maps = -(-233 * UNIT * 440 // 1140)
    assert paid["maps"] == 440 * UNIT * 103 // 100 - share_of_maps
    assert paid["facilitator"] == 0
    assert c.registry.record(c.facilitator).failed == 0


def test_an_overrun_that_is_topped_up_pays_in_full(play):
    s = play(Phase.BILLING, tea_impressions=10)
    c, teas = s.campaign, s.advertisers["teas"]
    assert s.sandbox.facilitator.step(c) == ["post_bills"]
    assert teas.shortfall(c) == 64 * UNIT
    s.sandbox.mint(teas.address, 100 * UNIT)
    with reverts("InvalidTopUp"):
        teas.top_up(c, 64 * UNIT + 1)
    teas.top_up(c, 60 * UNIT)
    with reverts("NotDue"):
        s.sandbox.keeper.settle(c)
    assert teas.top_up(c) == 4 * UNIT
    assert s.sandbox.facilitator.step(c) == ["settle", "release"]
    assert c.fund.read("total") == 0
    assert_audit_passes(c)
    paid = pay_everyone_out(s)
    assert (rewards(paid), paid["teas"], paid["maps"]) == (FULL, 0, 341 * UNIT)


def test_a_small_unpaid_overrun_comes_out_of_the_facilitators_fee(play):
    s = play(Phase.BILLING, tea_impressions=19, pool_fee_bps=0)
    s.settle(top_up=False)
    assert s.campaign.fund.read("total") == 0
    assert_audit_passes(s.campaign)
    paid = pay_everyone_out(s)
    assert rewards(paid) == FULL
    assert paid["facilitator"] == (133 + 440) * UNIT // 50 - UNIT


def test_a_large_unpaid_overrun_lowers_the_rate_and_strands_no_remainder(play):
    s = play(Phase.BILLING, tea_impressions=10, pool_fee_bps=0)
    c, facilitator = s.campaign, s.sandbox.facilitator
    facilitator.post_bills(c)
    total_call = bills.total_call(c, facilitator._pricing.policies(c))
    with reverts("NotDue"):  # A top-up can still come, so the total stays private.
        c.chain.send(total_call, s.accounts["maps"])
    s.pass_deadline("top_up_by")
    s.sandbox.mint(s.advertisers["teas"].address, 64 * UNIT)
    with reverts("TooLate"):
        s.advertisers["teas"].top_up(c)
    with reverts("NotDue"):
        s.sandbox.keeper.settle(c)
    with reverts("InvalidProof"):
        send(c.fund, s.accounts["maps"], "storeTotal", 234, total_call.data[-96:])
    assert facilitator.step(c) == ["post_total", "settle", "release"]
    missing = 64 * UNIT - 510 * UNIT // 50
    rate, remainder = divmod(233 * UNIT - missing, 233)
    assert remainder > 0
    assert_audit_passes(c)
    paid = pay_everyone_out(s)
    assert rewards(paid) == {user: units * rate for user, units in UNITS.items()}
    assert (paid["maps"], paid["facilitator"]) == (341 * UNIT, remainder)


def test_a_bill_is_posted_once_and_only_as_what_it_is(play):
    s = play(Phase.BILLING)
    c, anyone = s.campaign, s.sandbox.new_account()
    policies = s.sandbox.facilitator._pricing.policies(c)
    with reverts("NoOverrun"):
        c.chain.send(c.fund.store_overrun_call(0, *bills.opened_bill(c, 0, policies[0])), anyone)
    assert s.advertisers["teas"].post_bill(c)
    assert not s.advertisers["teas"].post_bill(c)
    with reverts("NotDue"):
        s.sandbox.keeper.settle(c)
    s.advertisers["maps"].post_bill(c)
    with reverts("TotalNotNeeded"):
        c.chain.send(bills.total_call(c, policies), anyone)


def test_a_validator_stands_in_for_an_absent_facilitator(play):
    s = play(tea_impressions=10)
    c, facilitator = s.campaign, s.sandbox.facilitator
    nonce = c.chain.rpc.request("eth_getTransactionCount", facilitator.address, "latest")
    s.sandbox.facilitator = s.sandbox.validator
    s.advance_to(Phase.BILLING).settle(top_up=False)
    assert c.phase() == Phase.SETTLED
    assert s.wallets["u1"].balance() == 113 * c.rate() > 0
    assert c.chain.rpc.request("eth_getTransactionCount", facilitator.address, "latest") == nonce


def test_advertisers_settle_by_themselves_and_such_a_campaign_cannot_fail(play):
    s = play(Phase.BILLING)
    c = s.campaign
    with reverts("NotDue"):
        s.sandbox.keeper.fail(c)
    for advertiser in s.advertisers.values():
        advertiser.post_bill(c)
    s.pass_deadline("settle_by")
    s.sandbox.travel(10 * c.registry.windows.complaints)
    with reverts("SettlementIsDue"):
        s.sandbox.keeper.fail(c)
    with reverts("NotEnoughGas"):  # Too little gas must not make the settlement look blocked.
        c.chain.simulate(c.fund.prepare("fail"), gas=300_000)
    assert s.sandbox.keeper.step(c) == ["settle"]
    assert rewards(pay_everyone_out(s)) == FULL


def test_after_a_failure_an_advertiser_pays_no_more_than_its_opened_bill(play):
    s = play(Phase.BILLING).advance_to(Phase.FAILED)
    c = s.campaign
    assert c.registry.record(c.facilitator) == (1, 0, 1)
    own = s.sandbox.facilitator._pricing.policies(c)[1]
    with reverts("Unauthorized"):
        call = c.fund.claim_insufficient_refund_call(1, *bills.opened_bill(c, 1, own))
        c.chain.send(call, s.accounts["teas"])
    for advertiser in s.advertisers.values():
        advertiser.claim_insufficient_refund(c)
    with reverts("NotDue"):
        s.sandbox.keeper.close_complaints(c)
    paid = complain_and_close(s)
    assert rewards(paid) == FULL
    assert paid["members"] == [c.terms.pool_fee // 3] * 3
    assert (paid["teas"], paid["maps"]) == (566 * UNIT + 14 * UNIT, 341 * UNIT + 440 * UNIT // 50)
    assert list(c.events(c.vault.contract, "NoteMinted")) == []
    with reverts("AlreadyDone"):
        s.sandbox.keeper.close_complaints(c)


def test_a_failure_with_too_little_money_lowers_the_rate(play):
    s = play(Phase.BILLING, tea_impressions=1).advance_to(Phase.FAILED)
    s.advertisers["maps"].claim_insufficient_refund(s.campaign)
    rate = (7 + 99) * UNIT // 233
    assert rewards(complain_and_close(s)) == {user: n * rate for user, n in UNITS.items()}


def test_without_complaints_advertisers_get_everything_back(play):
    s = play(Phase.FAILED)
    paid = complain_and_close(s, users=[])
    assert [paid["teas"], paid["maps"]] == [b.budget + b.fee for b in s.campaign.bookings]
    with pytest.raises(StateError, match="window has closed"):
        s.wallets["u1"].complain(s.campaign, s.sandbox.relayer)


def test_late_shares_cannot_frame_the_facilitator(play):
    s = play(Phase.TALLYING)
    s.pass_deadline("top_up_by")
    assert all(member.post_share(s.campaign) for member in s.members)
    s.advance_to(Phase.FAILED)
    assert s.campaign.registry.record(s.campaign.facilitator).failed == 0


def test_a_complaint_is_true_signed_and_paid_once(play):
    s = play()
    s.claim()
    s.pass_deadline("settle_by")
    c, anyone, wallet = s.campaign, s.sandbox.new_account(), s.wallets["u1"]
    keys, reward = wallet._keyring.payout(c), wallet._rewards.reward(c)
    statement = reward_statement(c, keys.address, c.fund)

    def complain(units, signer=keys.signer):
        m = decryption.complain(statement, units, keys.claim_key(reward.salt), signer)
        send(c.fund, anyone, "raiseComplaint", m.payout, m.reward, m.proof, m.signature)

    with reverts("WrongPhase"):
        complain(113)
    s.sandbox.keeper.fail(c)
    with reverts("WrongPhase"):
        s.sandbox.relayer.submit(reward.payment_request())
    with reverts("InvalidProof"):
        complain(114)
    with reverts("InvalidSignature"):
        complain(113, s.wallets["u2"]._keyring.payout(c).signer)
    complain(113)
    with reverts("AlreadyDone"):
        complain(113)
    assert c.owed(keys.address) == 0
    s.pass_complaint_window()
    with reverts("TooLate"):
        s.sandbox.relayer.submit(s.wallets["u2"]._rewards.reward(c).complaint())
    s.sandbox.keeper.close_complaints(c)

    w = Withdrawal.sign(domain_of(c.fund), keys.signer, s.accounts["teas"].address)
    with reverts("InvalidSignature"):  # Copied, and sent first with another recipient.
        send(c.fund, anyone, "withdrawFor", w.owner, anyone.address, w.signature)
    send(c.fund, anyone, "withdrawFor", w.owner, w.recipient, w.signature)
    with reverts("NothingOwed"):
        send(c.fund, anyone, "withdrawFor", w.owner, w.recipient, w.signature)
    with reverts("WrongPhase"):
        send(
            c.fund,
            anyone,
            "release",
            [(keys.address, coordinates(commit(reward.units, reward._blinding)))],
        )
    assert s.sandbox.token_balance(w.recipient) == 113 * UNIT
