"""Tokens that take a fee, return nothing, call back, or block an address."""

import pytest

from support.campaigns import (
    UNIT,
    USERS,
    assert_audit_passes,
    order,
    orders,
    pay_everyone_out,
    reverts,
    send,
    with_odd_token,
)
from themis_client import Phase
from themis_client.crypto.curve import keccak
from themis_client.errors import RevertError
from themis_client.protocol.notes import spend

REENTRY_REFUSED = keccak(b"ReentrancyGuardReentrantCall()")[:4]
# What `NotEnoughGas` asks for, and what released programs send.
FAIL_GAS = 9_000_000


@pytest.fixture
def odd(themis):
    return launch_with_odd_token(themis, orders(), USERS)


def launch_with_odd_token(themis, *arguments, **settings):
    sandbox, token = with_odd_token(themis)
    s = sandbox.launch(*arguments, **settings)
    s.token = token
    s.set = lambda function, *args: send(token, sandbox.accounts["relayer"], function, *args)
    return s


def test_a_token_that_takes_a_fee_is_refused(odd):
    odd.set("configure", 1, False)
    with reverts("TokenDeliveredLess"):
        odd.deposit()
    with reverts("TokenDeliveredLess"):
        odd.wallets["u1"].deposit(100, odd.sandbox.new_account(tokens=100))


def test_a_token_that_returns_nothing_works(odd):
    odd.set("configure", 0, True)
    assert pay_everyone_out(odd.advance_to(Phase.SETTLED))["u1"] == 113 * UNIT


def test_a_token_cannot_re_enter_the_fund_or_the_vault(odd):
    c = odd.campaign

    def expect_refusal(call, action):
        odd.set("setCallback", call.to, call.data)
        action()
        assert odd.token.read("callbackResult") == REENTRY_REFUSED

    expect_refusal(c.fund.prepare("cancel"), odd.deposit)
    odd.advance_to(Phase.BILLING)
    expect_refusal(c.fund.prepare("release", []), odd.settle)
    withdraw = c.fund.prepare("withdraw", odd.token.address)
    expect_refusal(withdraw, lambda: odd.sandbox.facilitator.keeper.withdraw(c))
    recipient, (note,) = odd.sandbox.new_account().address, odd.wallets["u2"].notes()
    inner = spend(c.vault.domain, [note], [], amount_out=note.value, party=recipient)
    expect_refusal(
        c.vault.contract.prepare("joinSplit", *inner.arguments),
        lambda: odd.wallets["u1"].withdraw(recipient, UNIT, odd.sandbox.relayer),
    )
    assert odd.sandbox.token_balance(recipient) == UNIT


def test_a_blocked_address_holds_up_nobody_and_can_name_another(odd):
    odd.advance_to(Phase.BILLING)
    c, teas, facilitator = odd.campaign, odd.advertisers["teas"], odd.sandbox.facilitator
    for address in (teas.address, facilitator.address, odd.wallets["u1"].payout_address(c)):
        odd.set("setBlocked", address, True)
    odd.settle()
    with reverts("Blocked"):
        teas.withdraw(c)
    other = odd.sandbox.new_account().address
    assert teas.withdraw(c, other) == 566 * UNIT
    assert facilitator.keeper.withdraw(c, other) > 0
    assert pay_everyone_out(odd)["u1"] == 113 * UNIT


def test_a_token_that_blocks_the_vault_cannot_trap_the_money(odd):
    odd.advance_to(Phase.BILLING)
    c, keeper = odd.campaign, odd.sandbox.keeper
    odd.sandbox.facilitator.post_bills(c)
    odd.set("setBlocked", c.vault.address, True)
    with reverts("Blocked"):
        keeper.settle(c)
    odd.pass_deadline("settle_by")
    with reverts("SettlementIsDue"):  # The block may be lifted.
        keeper.fail(c)
    odd.sandbox.travel(c.registry.windows.complaints)
    keeper.fail(c)
    assert c.registry.record(c.facilitator).failed == 0
    odd.wallets["u1"].complain(c, odd.sandbox.relayer)
    odd.pass_complaint_window()
    keeper.close_complaints(c)
    assert_audit_passes(c)
    assert pay_everyone_out(odd)["u1"] == 113 * UNIT


def least_gas_for_a_trial(campaign):
    """The lowest limit at which `fail` does not ask for more."""
    low, high = 1_000_000, FAIL_GAS
    while high - low > 1:
        middle = (low + high) // 2
        if outcome_of_fail(campaign, middle) == "NotEnoughGas":
            low = middle
        else:
            high = middle
    return high


def outcome_of_fail(campaign, gas):
    try:
        campaign.chain.simulate(campaign.fund.prepare("fail"), gas=gas)
    except RevertError as error:
        return error.name
    return "failed"


@pytest.mark.parametrize(
    ("advertisers", "members"), [(24, 3), pytest.param(64, 32, marks=pytest.mark.slow)]
)
def test_the_trial_settlement_can_neither_be_starved_nor_use_up_the_gas(
    themis, advertisers, members
):
    """Each call on the way to the token keeps a 64th, which is enough for a few advertisers."""
    booked = [order(f"ad-{i}", f"shop-{i}", 7, 100) for i in range(advertisers)]
    users = {"u1": {(o.slot.ad, "view"): 1 for o in booked}, "u2": {}}
    s = launch_with_odd_token(themis, booked, users, pool_size=members, threshold=2)
    c, keeper = s.advance_to(Phase.BILLING).campaign, s.sandbox.keeper
    s.sandbox.facilitator.post_bills(c)
    s.pass_deadline("settle_by")
    s.sandbox.travel(c.registry.windows.complaints)
    assert len(c.pool.read("punctualMembers")) == members
    least = least_gas_for_a_trial(c)
    assert outcome_of_fail(c, least) == outcome_of_fail(c, FAIL_GAS) == "SettlementIsDue"

    s.set("setBlocked", c.vault.address, True)
    s.set("setBurnsGas", True)
    assert outcome_of_fail(c, least) == outcome_of_fail(c, FAIL_GAS) == "failed"
    keeper.fail(c)
    s.wallets["u1"].complain(c, s.sandbox.relayer)
    s.pass_complaint_window()
    keeper.close_complaints(c)
    assert pay_everyone_out(s)["u1"] == 7 * advertisers * UNIT
