"""Recomputes who is due what from the logs, and compares it with what the contracts did."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from themis_client.chain.records import Event
from themis_client.chain.terms import Phase
from themis_client.crypto.curve import G
from themis_client.crypto.encoding import point_at
from themis_client.proofs import join_split
from themis_client.proofs.join_split import JoinSplit, Operation
from themis_client.roles.auditor.record import Record, expect, item


def check_money(record: Record) -> str:
    c, phase = record.campaign, record.campaign.phase()
    deposits = _add_up(record.events(c.fund, "FundsStored"), "advertiser")
    top_ups = _add_up(record.events(c.fund, "ToppedUp"), "advertiser")
    for a, booking in enumerate(c.bookings):
        must = phase not in (Phase.SETUP, Phase.CANCELLED) or a in deposits
        expect(not must or deposits[a] == booking.budget + booking.fee, f"deposit {a} is wrong")
        account = c.account(a)
        expect(top_ups[a] == account.top_up <= account.shortfall, f"top-up {a} is wrong")

    due: Counter[str] = Counter()
    rewards: Counter[str] = Counter()
    to_vault = 0
    if phase == Phase.CANCELLED:
        for a, amount in deposits.items():
            due[c.bookings[a].account] += amount
    elif phase == Phase.SETTLED:
        to_vault = _settle(record, due)
    elif phase == Phase.FAILED and c.fund.read("complaintsClosed"):
        rewards = _close_complaints(record, due)
    credited = _add_up(record.events(c.fund, "Credited"), "owner")
    wrong = (credited - due) + (due - credited)
    expect(not wrong, f"{next(iter(wrong), '')} was credited another amount than its due")
    paid_in = record.events(c.vault.contract, "FundPaidIn", fund=c.fund.address)
    expect(
        sum(e.args["amount"] for e in paid_in) == to_vault,
        "the vault got another amount than its due",
    )
    notes = _check_notes(record, phase)

    withdrawn = _add_up(record.events(c.fund, "Withdrawn"), "owner")
    due += rewards
    for owner in due | withdrawn:
        expect(c.owed(owner) == due[owner] - withdrawn[owner], f"{owner} is owed another amount")
    taken_in = deposits.total() + top_ups.total()
    expect(
        not (due or to_vault) or taken_in == to_vault + due.total(), "some tokens are due to nobody"
    )
    held = c.vault.token.read("balanceOf", c.fund.address)
    expect(held >= taken_in - to_vault - withdrawn.total(), "the fund holds less than it owes")
    return f"{len(deposits)} deposits, {len(credited)} credits and {notes} notes, each as is due"


def check_vault(record: Record) -> str:
    """The vault is shared, so this covers every campaign's notes in this token."""
    vault, operations = record.campaign.vault, set()
    contract, since = vault.contract, {"from_block": vault.first_block}
    for name in ("NoteSpent", "Deposited"):
        for event in record.events(contract, name, **since):
            if event.tx_hash in operations:
                continue
            operations.add(event.tx_hash)
            call = record.call(contract, event, "joinSplit")
            if call is None:
                continue
            with item(f"vault operation 0x{event.tx_hash.hex()}"):
                op = Operation.from_struct(call["op"])
                if any(vault.chain.code(note.owner) for note in op.inputs):
                    record.gaps.append(f"a contract approved 0x{event.tx_hash.hex()}")
                    join_split.verify_proof(vault.domain, op, call["proof"])
                else:
                    join_split.verify(
                        vault.domain, JoinSplit(op, call["proof"], call["signatures"])
                    )
    spent = Counter(event.args["id"] for event in record.events(contract, "NoteSpent", **since))
    expect(spent.total() == len(spent), "a note was spent twice")
    funds, deposits, withdrawals = (
        sum(event.args["amount"] for event in record.events(contract, name, **since))
        for name in ("FundPaidIn", "Deposited", "Withdrawn")
    )
    holdings = contract.read("holdings")
    expect(holdings == funds + deposits - withdrawals, "its holdings are not what went in and out")
    expect(vault.token.read("balanceOf", vault.address) >= holdings, "it holds less than it owes")
    return f"{len(operations)} operations; its tokens cover its holdings"


def _settle(record: Record, due: Counter[str]) -> int:
    """Fills `due`, and returns what the vault must have been paid."""
    c, unit = record.campaign, record.campaign.terms.unit
    accounts = [c.account(a) for a in range(len(c.bookings))]
    expect(all(account.billed for account in accounts), "it settled without every bill")
    fee = sum(account.fee for account in accounts) - c.terms.pool_fee
    uncovered = sum(account.shortfall - account.top_up for account in accounts)
    fee_used, total = min(fee, uncovered), c.fund.read("total")
    missing = uncovered - fee_used
    expect(not missing or total, "money is missing and the total was never opened")
    rate, remainder = divmod(unit * total - missing, total) if missing else (unit, 0)
    expect(c.rate() == rate, "the rate is wrong")
    due[c.facilitator] += fee - fee_used + remainder + _pay_pool(record, due)
    return int(sum(account.budget + account.top_up for account in accounts) + fee_used - remainder)


def _close_complaints(record: Record, due: Counter[str]) -> Counter[str]:
    """Fills `due`, and returns what each complaint earned."""
    c = record.campaign
    accounts = [c.account(a) for a in range(len(c.bookings))]
    lowered = {e.args["advertiser"]: e.args["cap"] for e in record.events(c.fund, "CapLowered")}
    caps = [lowered.get(a, account.budget + account.top_up) for a, account in enumerate(accounts)]
    rewards = _add_up(record.events(c.fund, "ComplaintRaised"), "payout", "reward")
    rate = min(c.terms.unit, sum(caps) // rewards.total()) if rewards.total() else 0
    expect(c.rate() == rate, "the rate is wrong")
    cost, fees = rate * rewards.total(), sum(account.fee for account in accounts)
    unpaid = fees - c.terms.pool_fee + _pay_pool(record, due)
    shares = [-(-cost * cap // sum(caps)) if cost else 0 for cap in caps]
    returned = [unpaid * account.fee // fees if unpaid else 0 for account in accounts]
    for account, share, fee in zip(accounts, shares, returned, strict=True):
        due[account.advertiser] += account.budget + account.top_up - share + fee
    due[accounts[0].advertiser] += sum(shares) - cost + unpaid - sum(returned)
    return Counter({payout: rate * reward for payout, reward in rewards.items()})


def _pay_pool(record: Record, due: Counter[str]) -> int:
    c, seats = record.campaign, record.campaign.seats()
    punctual = [
        seats[event.args["seat"] - 1]
        for event in record.events(c.pool, "SharePosted")
        if c.chain.block_time(event.block_number) <= c.terms.schedule.shares_by
    ]
    each = c.terms.pool_fee // len(punctual) if punctual else 0
    for member in punctual:
        due[member] += each
    return c.terms.pool_fee - each * len(punctual)


def _check_notes(record: Record, phase: Phase) -> int:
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
        for event in record.events(c.fund, "PaymentQueued")
    )
    for owner, _ in (refunds - minted) + (minted - refunds - rewards):
        expect(False, f"the note of {owner} is not its refund or its reward")
    return minted.total()


def _add_up(events: Iterable[Event], key: str, value: str = "amount") -> Counter[Any]:
    totals: Counter[Any] = Counter()
    for event in events:
        totals[event.args[key]] += event.args[value]
    return totals
