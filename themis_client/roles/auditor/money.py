"""Recomputes who is due what from the logs, and compares it with what the contracts did."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from themis_client.chain.records import Event
from themis_client.contracts.terms import Payment, Phase
from themis_client.crypto.curve import G
from themis_client.crypto.encoding import point_at
from themis_client.roles.auditor.pool import shares
from themis_client.roles.auditor.record import History, Nothing, expect, expect_logs

# Each owner and amount, in the order in which the fund credits them.
Credits = list[tuple[str, int]]


def check_money(record: History) -> str:
    c, phase = record.campaign, record.campaign.phase()
    accounts = [c.account(a) for a in range(len(c.bookings))]
    stored = record.events(c.fund, "FundsStored", sum(account.deposited for account in accounts))
    deposits = _add_up(stored, "advertiser")
    top_ups = _add_up(record.events(c.fund, "ToppedUp"), "advertiser")
    for a, (booking, account) in enumerate(zip(c.bookings, accounts, strict=True)):
        must = phase not in (Phase.SETUP, Phase.CANCELLED) or a in deposits
        expect(not must or deposits[a] == booking.budget + booking.fee, f"deposit {a} is wrong")
        expect_logs(top_ups[a] >= account.top_up, "some top-ups")
        expect(top_ups[a] == account.top_up <= account.shortfall, f"top-up {a} is wrong")

    credits: Credits = []
    rewards: Counter[str] = Counter()
    to_vault = 0
    if phase == Phase.CANCELLED:
        credits += [(c.bookings[a].account, amount) for a, amount in deposits.items()]
    elif phase == Phase.SETTLED:
        to_vault = _settle(record, credits)
    elif phase == Phase.FAILED and c.fund.complaints_closed():
        rewards = _close_complaints(record, credits)
    due = sum((Counter({owner: amount}) for owner, amount in credits), Counter[str]())
    logged = list(record.events(c.fund, "Credited"))
    expect_logs(len(logged) >= sum(amount > 0 for _, amount in credits), "some credits")
    credited = _add_up(logged, "owner")
    wrong = (credited - due) + (due - credited)
    expect(not wrong, f"{next(iter(wrong), '')} was credited another amount than its due")
    paid_in = list(record.events(c.vault.contract, "FundPaidIn", fund=c.fund.address))
    expect_logs(paid_in or phase != Phase.SETTLED, "the payment to the vault")
    expect(
        sum(e.args["amount"] for e in paid_in) == to_vault,
        "the vault got another amount than its due",
    )
    notes = _check_notes(record, phase)

    withdrawn = _add_up(record.events(c.fund, "Withdrawn"), "owner")
    due += rewards
    for owner in due | withdrawn:
        owed = c.owed(owner)
        expect_logs(owed or withdrawn[owner], "some withdrawals")
        expect(owed == due[owner] - withdrawn[owner], f"{owner} is owed another amount")
    taken_in = deposits.total() + top_ups.total()
    expect(
        not (due or to_vault) or taken_in == to_vault + due.total(), "some tokens are due to nobody"
    )
    held = c.vault.token.balance_of(c.fund.address)
    expect(held >= taken_in - to_vault - withdrawn.total(), "the fund holds less than it owes")
    if not deposits:
        return Nothing("no deposits")
    return f"{len(deposits)} deposits, {len(credited)} credits and {notes} notes, each as is due"


def _settle(record: History, credits: Credits) -> int:
    """Fills `credits`, and returns what the vault must have been paid."""
    c, unit = record.campaign, record.campaign.terms.unit
    accounts = [c.account(a) for a in range(len(c.bookings))]
    expect(all(account.billed for account in accounts), "it settled without every bill")
    fee = sum(account.fee for account in accounts) - c.terms.pool_fee
    uncovered = sum(account.shortfall - account.top_up for account in accounts)
    fee_used, total = min(fee, uncovered), c.fund.total()
    missing = uncovered - fee_used
    expect(not missing or total, "money is missing and the total was never opened")
    rate, remainder = divmod(unit * total - missing, total) if missing else (unit, 0)
    expect(c.rate() == rate, "the rate is wrong")
    credits.append((c.facilitator, fee - fee_used + remainder + _pay_pool(record, credits)))
    return int(sum(account.budget + account.top_up for account in accounts) + fee_used - remainder)


def _close_complaints(record: History, credits: Credits) -> Counter[str]:
    """Fills `credits`, and returns what each complaint earned."""
    c = record.campaign
    accounts = [c.account(a) for a in range(len(c.bookings))]
    lowered = {e.args["advertiser"]: e.args["cap"] for e in record.lowered_caps}
    caps = [lowered.get(a, account.budget + account.top_up) for a, account in enumerate(accounts)]
    rewards = _add_up(record.complaints, "payout", "reward")
    rate = min(c.terms.unit, sum(caps) // rewards.total()) if rewards.total() else 0
    expect(c.rate() == rate, "the rate is wrong")
    cost, fees = rate * rewards.total(), sum(account.fee for account in accounts)
    unpaid = fees - c.terms.pool_fee + _pay_pool(record, credits)
    costs = [-(-cost * cap // sum(caps)) if cost else 0 for cap in caps]
    returned = [unpaid * account.fee // fees if unpaid else 0 for account in accounts]
    for account, share, fee in zip(accounts, costs, returned, strict=True):
        credits.append((account.advertiser, account.budget + account.top_up - share + fee))
    credits.append((accounts[0].advertiser, sum(costs) - cost + unpaid - sum(returned)))
    return Counter({payout: rate * reward for payout, reward in rewards.items()})


def _pay_pool(record: History, credits: Credits) -> int:
    c, seats = record.campaign, record.campaign.seats()
    punctual = [
        seats[event.args["seat"] - 1]
        for event in shares(record)
        if c.chain.block_time(event.block_number) <= c.terms.schedule.shares_by
    ]
    each = c.terms.pool_fee // len(punctual) if punctual else 0
    credits += [(member, each) for member in punctual]
    return c.terms.pool_fee - each * len(punctual)


def _check_notes(record: History, phase: Phase) -> int:
    """Each minted note is a refund or rate·W, and none is minted twice."""
    c = record.campaign
    minted = Counter(
        (event.args["owner"], point_at(event.args["commitment"]))
        for event in record.events(c.vault.contract, "NoteMinted", fund=c.fund.address)
    )
    if phase != Phase.SETTLED:
        expect(not minted, "notes were minted without a settlement")
        return 0
    accounts, rate = [c.account(a) for a in range(len(c.bookings))], c.rate()
    refunds = Counter(
        (a.advertiser, G * a.budget - a.bill * c.terms.unit) for a in accounts if not a.shortfall
    )
    rewards = Counter(
        (event.args["payout"], point_at(event.args["commitment"]) * rate)
        for event in record.queued_payments
    )
    unminted = [payout for payout, _ in rewards - minted]
    released = sum(rewards.values()) - sum(c.payment(p) != Payment.RELEASED for p in unminted)
    expect_logs(minted.total() >= refunds.total() + released, "some notes")
    for owner, _ in (refunds - minted) + (minted - refunds - rewards):
        expect(False, f"the note of {owner} is not its refund or its reward")
    return minted.total()


def _add_up(events: Iterable[Event], key: str, value: str = "amount") -> Counter[Any]:
    totals: Counter[Any] = Counter()
    for event in events:
        totals[event.args[key]] += event.args[value]
    return totals
