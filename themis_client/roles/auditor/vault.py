"""Checks of the vault. It is shared, so they cover every campaign's notes in its token."""

from collections import Counter
from itertools import groupby
from operator import attrgetter

from themis_client.chain.records import Event
from themis_client.contracts.note_log import Position, read_notes
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase
from themis_client.roles.auditor.record import History, expect, expect_logs, item
from themis_client.roles.auditor.vault_operations import verify_transaction

_SIGNS = {"FundPaidIn": 1, "Deposited": 1, "Withdrawn": -1}


def check_vault(record: History) -> str:
    vault = record.campaign.vault
    contract, first, last = vault.contract, vault.first_block, vault.chain.block_number()
    for _ in read_notes(vault, Position(first - 1, 0, first - 1), last):
        pass  # It raises at a gap.
    events = list(contract.history(first, last, "NoteMinted", "NoteCreated", "NoteSpent", *_SIGNS))
    operations, unseen = _check_operations(record, events)
    spent = Counter(event.args["id"] for event in events if event.name == "NoteSpent")
    expect(spent.total() == len(spent), "a note was spent twice")
    holdings = vault.holdings()
    if holdings != sum(_SIGNS[e.name] * e.args["amount"] for e in events if e.name in _SIGNS):
        _require_all_movements(record, events, set(spent))
        expect(record.gaps, "its holdings are not what went in and out")
    expect(vault.token.balance_of(vault.address) >= holdings, "it holds less than it owes")
    summary = f"{operations} operations; its tokens cover its holdings"
    if unseen:
        summary += (
            f"; not verified again: {len(unseen)} that spend no note of this campaign and went "
            f"through other contracts, such as {unseen[0]}"
        )
    return summary


def _check_operations(record: History, events: list[Event]) -> tuple[int, list[str]]:
    """Returns their number, and the transactions that cannot be seen and concern others' notes.

    Those are no gap in this campaign's audit. Otherwise anyone could spoil every later audit, for
    good, by moving one base unit through a contract.
    """
    c, unseen = record.campaign, []
    notes = {e.args["id"]: e for e in events if e.name in ("NoteMinted", "NoteCreated")}
    own = {number for number, e in notes.items() if e.args.get("fund") == c.fund.address}
    logged = (e for e in events if e.name not in ("NoteMinted", "FundPaidIn"))
    transactions = [list(logs) for _, logs in groupby(logged, key=attrgetter("tx_hash"))]
    for logs in transactions:
        name = "0x" + logs[0].tx_hash.hex()
        expect_logs(any(e.name in ("NoteSpent", "Deposited") for e in logs), "some spent notes")
        if (transaction := record.transaction(logs[0])) is None:
            continue
        with item(f"vault operation {name}"):
            gap = verify_transaction(c.vault, transaction, logs, notes)
        if gap and any(e.name == "NoteSpent" and e.args["id"] in own for e in logs):
            record.gaps.append(f"{name} {gap}")
        elif gap:
            unseen.append(name)
    return len(transactions), unseen


def _require_all_movements(record: History, events: list[Event], spent: set[int]) -> None:
    """Tokens can move without a new note, which no counter shows. This asks about each note."""
    c, vault = record.campaign, record.campaign.vault
    unspent = set(range(vault.note_count(vault.chain.block_number()))) - spent
    expect_logs(all(map(vault.is_unspent, unspent)), "some spent notes")
    paying = [o for o in Registry.of(c).campaigns() if o.terms.token == c.terms.token]
    settled = sum(other.phase() == Phase.SETTLED for other in paying)
    expect_logs(sum(e.name == "FundPaidIn" for e in events) >= settled, "some settlements")
