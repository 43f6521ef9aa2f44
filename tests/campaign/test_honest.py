import random

import pytest

from support.campaigns import (
    UNIT,
    UNITS,
    assert_audit_passes,
    order,
    pay_everyone_out,
    plain_arithmetic,
)
from themis_client import ClaimState, Phase
from themis_client.chain.records import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS
from themis_client.chain.send.sender import Sender


@pytest.mark.parametrize(
    "settings", [{}, {"sealed": False}, {"sealed": False, "issuer": None}], ids=str
)
def test_everyone_gets_their_due_and_nothing_stays_behind(play, settings):
    s = play(Phase.SETTLED, **settings)
    assert s.campaign.counts() == (12, 1, 9)
    assert_audit_passes(s.campaign)
    paid = pay_everyone_out(s)
    budgets = (700 + 440) * UNIT
    assert paid == {
        **{user: units * UNIT for user, units in UNITS.items()},
        "teas": (700 - 134) * UNIT,
        "maps": (440 - 99) * UNIT,
        "members": [budgets // 300] * 3,
        "facilitator": budgets // 50,
    }
    assert s.campaign.registry.record(s.campaign.facilitator) == (1, 1, 0)
    assert_audit_passes(s.campaign)


def test_a_reward_is_withdrawn_by_an_address_that_never_held_gas(play):
    s = play(Phase.SETTLED)
    wallet, chain, recipient = s.wallets["u1"], s.campaign.chain, "0x" + "42" * 20
    wallet.withdraw(recipient, wallet.balance(), s.sandbox.facilitator)
    payout = wallet.payout_address(s.campaign)
    assert s.sandbox.token_balance(recipient) == 113 * UNIT
    assert chain.balance(payout) == chain.balance(recipient) == 0
    assert chain.rpc.request("eth_getTransactionCount", payout, "latest") == "0x0"


def test_a_payment_requested_long_after_the_settlement_is_paid(play, themis_travel):
    s = play()
    s.claim()
    s.tally()
    s.settle()
    themis_travel(400 * 86_400)
    (status,) = s.wallets["u2"].collect(s.sandbox.relayer)
    assert (status.state, status.reward) == (ClaimState.PAID, 120 * UNIT)


def test_counts_over_the_limits_carry_over_to_the_next_campaign(play):
    users = {"heavy": {("tea", "view"): 9, ("map", "view"): 9, ("gone", "view"): 1}, "idle": {}}
    s = play(Phase.SETTLED, users=users, max_per_ad=6, max_interactions=10)
    wallet = s.wallets["heavy"]
    assert s.campaign.counts() == (6, 0, 4)
    assert wallet.unclaimed() == {("tea", "view"): 3, ("map", "view"): 5, ("gone", "view"): 1}
    later = play(users={"idle": {}})
    later.wallets["heavy"] = wallet
    later.advance_to(Phase.SETTLED)
    assert wallet.balance() == 9 * (7 + 11) * UNIT
    assert wallet.payout_address(s.campaign) != wallet.payout_address(later.campaign)


@pytest.mark.parametrize(
    ("advertisers", "settings"),
    [
        (1, {"max_per_ad": 31}),
        (1, {"max_per_ad": 31, "sealed": False}),
        pytest.param(64, {"pool_size": 32, "threshold": 16}, marks=pytest.mark.slow),
    ],
    ids=["one sealed policy", "one open policy", "most advertisers and members"],
)
def test_the_largest_campaigns_fit_every_transaction_limit(
    themis_campaign, monkeypatch, advertisers, settings
):
    receipts, try_all = [], Sender.try_all

    def recording(*args):
        sent = try_all(*args)
        receipts.extend(outcome.receipt for outcome in sent if outcome.receipt)
        return sent

    monkeypatch.setattr(Sender, "try_all", recording)
    rng = random.Random(512)
    orders = [
        order(f"ad-{i}", f"shop-{i * advertisers // 512}", 65_535 - i, 100) for i in range(512)
    ]
    cap = settings.get("max_per_ad", 15)
    users = {
        "full": {(o.slot.ad, "view"): cap for o in orders},
        "some": {(o.slot.ad, "view"): rng.randrange(cap + 1) for o in orders},
    }
    s = themis_campaign(Phase.SETTLED, orders=orders, users=users, **settings)
    counts, rewards, _ = plain_arithmetic(orders, users, cap)
    assert s.campaign.counts() == tuple(counts.values())
    assert {name: wallet.balance() for name, wallet in s.wallets.items()} == rewards
    assert max(receipt.gas_used for receipt in receipts) <= MAX_TRANSACTION_GAS
    assert max(receipt.size for receipt in receipts) <= MAX_TRANSACTION_BYTES
    # `Fund.fail` tries a settlement with 8,000,000 gas, which must be ample.
    (settled,) = s.campaign.events(s.campaign.fund, "Settled")
    assert next(r for r in receipts if r.tx_hash == settled.tx_hash).gas_used < 6_000_000
