"""Checks of one folded batch."""

from typing import Any

from themis_client.chain.records import Event
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import coordinates
from themis_client.proofs import fold, witnesses
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.summary import FoldStatement
from themis_client.protocol import statements
from themis_client.roles.auditor.record import History, expect


def check_batch(
    record: History, claim: ClaimStatement, event: Event, call: dict[str, Any]
) -> list[tuple[Point, ...]]:
    """Returns what each of its claims adds to the running sums."""
    c = record.campaign
    s = FoldStatement(claim, c.fold_verifier.price_key().key)
    heads, ciphertexts = call["heads"], call["ciphertexts"]
    signed = witnesses.digest(s, heads, ciphertexts)
    witnesses.verify(signed, call["signatures"], c.facilitator, c.registry.validators)
    folding = fold.verify(s, statements.claim_ticket_key(c), heads, ciphertexts, call["proof"])
    logged = event.args["claims"], event.args["ciphertexts"]
    expect(logged == (len(folding.heads), ciphertexts), "its log differs from it")
    commitments = [head.commitments for head in folding.heads]
    for m, note in zip(commitments, folding.notes, strict=True):
        same = record.folded.get(m.payout) == (m.salt, coordinates(note))
        expect(same, f"the log of {m.payout} differs from it")
    return [(m.count_commitment, *m.escrow_keys) for m in commitments]
