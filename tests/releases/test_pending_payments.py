"""The payments that a release left pending go through once with today's code, or not at all."""

from contextlib import closing

import pytest

from pinning.cast import DAY
from pinning.clock import wall_clock
from pinning.parties import DEPLOYMENT
from pinning.payments_state import JOURNAL, held_envelope, mint, pay
from themis_client import Deployment, Facilitator
from themis_client.errors import RevertError

STATE = "payments"


@pytest.fixture(autouse=True)
def _an_hour_later():
    with wall_clock(3_600):
        yield


def payments(p, *states):
    return [each for each in p.manifest["payments"] if not states or each["state"] in states]


def held_by_a_relay(p):
    held = [held_envelope(p, each) for each in payments(p) if "envelope" in each]
    assert len(held) == 4
    return held


def repeat(p, chosen):
    for payment in chosen:
        pay(p, p.wallet("buyer"), payment, p.facilitator)


def assert_paid_once(p, paid):
    """And that no other payment has gone through."""
    total = {
        kind: sum(each["amount"] for each in paid if each["kind"] == kind)
        for kind in ("transfer", "withdrawal", "deposit")
    }
    assert p.wallet("shop").balance() == total["transfer"]
    assert p.tokens(p.accounts["recipient"].address) == total["withdrawal"]
    for each in payments(p):
        if each["kind"] == "deposit":
            left = each["amount"] * (1 if each in paid else 2)
            assert p.tokens(p.accounts[each["payer"]].address) == left
    in_vault = p.manifest["funds"] + total["deposit"] - total["withdrawal"]
    assert p.tokens(p.deployment.vaults[0].address) == in_vault
    assert p.wallet("buyer").balance() == in_vault - total["transfer"]


def assert_refused(p, envelopes):
    """By the vault. A facilitator that had sent one itself would only acknowledge it again."""
    with closing(Facilitator(p.deployment, p.accounts["facilitator"])) as forgetful:
        for envelope in envelopes:
            with pytest.raises(RevertError, match="UnknownNote"):
                forgetful.submit(envelope)


def test_the_wallet_lists_each_with_its_state(p):
    listed = [(x.kind, x.amount, x.reference, x.state) for x in p.wallet("buyer").pending()]
    assert sorted(listed) == sorted(
        (x["kind"], x["amount"], x["reference"], x["state"].replace("queued", "waiting"))
        for x in payments(p)
    )
    assert_paid_once(p, payments(p, "confirmed"))


def test_repeating_each_pays_it_once(p):
    repeat(p, payments(p))
    assert_refused(p, held_by_a_relay(p))
    assert (p.wallet("buyer").pending(), p.facilitator.waiting_count()) == ([], 0)
    assert_paid_once(p, payments(p))


@pytest.mark.slow
def test_a_repeat_pays_nothing_once_a_relay_has_delivered_the_original(p):
    assert p.facilitator.flush() == len(payments(p, "queued"))
    assert_paid_once(p, payments(p, "confirmed", "queued"))
    for envelope in held_by_a_relay(p):
        p.facilitator.submit(envelope)
    p.facilitator.flush()
    delivered = [x for x in payments(p) if "envelope" in x] + payments(p, "confirmed", "queued")
    repeat(p, delivered)
    assert_paid_once(p, delivered)


@pytest.mark.slow
def test_a_repeat_a_year_later_pays_once_too(p):
    with wall_clock(365 * DAY):
        repeat(p, payments(p))
        assert_paid_once(p, payments(p))


@pytest.mark.slow
def test_a_cancelled_one_never_goes_through(p):
    buyer, held = p.wallet("buyer"), {x["amount"] for x in payments(p) if "envelope" in x}
    for payment in buyer.pending():
        if payment.amount in held:
            assert buyer.cancel(payment, p.facilitator)
    assert_refused(p, held_by_a_relay(p))
    assert_paid_once(p, payments(p, "confirmed", "queued"))


def test_its_journal_keeps_a_repeated_transaction_from_taking_effect_twice(p):
    minter, minted = p.accounts["minter"].address, p.manifest["minted"]
    mint(p, Deployment.load(p.folder / DEPLOYMENT, journal=p.database(JOURNAL)))
    assert p.tokens(minter) == minted
    mint(p, p.deployment)  # This one has no journal.
    assert p.tokens(minter) == 2 * minted
