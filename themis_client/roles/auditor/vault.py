"""Checks of the vault. It is shared, so they cover every campaign's notes in its token."""

from collections import Counter

from themis_client.chain.records import Event
from themis_client.contracts.note_log import Position, read_notes
from themis_client.contracts.registry import Registry
from themis_client.contracts.terms import Phase
from themis_client.proofs import join_split
from themis_client.proofs.join_split import JoinSplit, Operation
from themis_client.roles.auditor.record import History, expect, expect_logs, item

_SIGNS = {"FundPaidIn": 1, "Deposited": 1, "Withdrawn": -1}


def check_vault(record: History) -> str:
    vault = record.campaign.vault
    contract, first, last = vault.contract, vault.first_block, vault.chain.block_number()
    for _ in read_notes(vault, Position(first - 1, 0, first - 1), last):
        pass  # It raises at a gap.
    events = list(contract.history(first, last, "NoteSpent", *_SIGNS))
    operations = {e.tx_hash: e for e in events if e.name in ("NoteSpent", "Deposited")}
    paid_out = {event.tx_hash for event in events if event.name == "Withdrawn"}
    for event in operations.values():
        if (call := record.call(contract, event, "joinSplit")) is None:
            continue
        with item(f"vault operation 0x{event.tx_hash.hex()}"):
            op = Operation.from_struct(call["op"])
            expect_logs(not op.amount_out or event.tx_hash in paid_out, "some withdrawals")
            if any(vault.chain.code(note.owner) for note in op.inputs):
                record.gaps.append(f"a contract approved 0x{event.tx_hash.hex()}")
                join_split.verify_proof(vault.domain, op, call["proof"])
            else:
                join_split.verify(vault.domain, JoinSplit(op, call["proof"], call["signatures"]))
    expect_logs(paid_out <= set(operations), "some spent notes")
    spent = Counter(event.args["id"] for event in events if event.name == "NoteSpent")
    expect(spent.total() == len(spent), "a note was spent twice")
    holdings = vault.holdings()
    if holdings != sum(_SIGNS[e.name] * e.args["amount"] for e in events if e.name in _SIGNS):
        _require_all_movements(record, events, set(spent))
        expect(record.gaps, "its holdings are not what went in and out")
    expect(vault.token.balance_of(vault.address) >= holdings, "it holds less than it owes")
    return f"{len(operations)} operations; its tokens cover its holdings"


def _require_all_movements(record: History, events: list[Event], spent: set[int]) -> None:
    """Tokens can move without a new note, which no counter shows. This asks about each note."""
    c, vault = record.campaign, record.campaign.vault
    unspent = set(range(vault.note_count(vault.chain.block_number()))) - spent
    expect_logs(all(map(vault.is_unspent, unspent)), "some spent notes")
    paying = [o for o in Registry.of(c).campaigns() if o.terms.token == c.terms.token]
    settled = sum(other.phase() == Phase.SETTLED for other in paying)
    expect_logs(sum(e.name == "FundPaidIn" for e in events) >= settled, "some settlements")
