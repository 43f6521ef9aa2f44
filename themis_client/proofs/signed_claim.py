"""A claim as it travels: its proof, its ticket and the payout key's signature.

See docs/wire-format.md, "Claim".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from themis_client.crypto.curve import G2Point, Point, keccak
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.signing import (
    SIGNATURE_BYTES,
    SigningKey,
    typed_digest,
    verify_signature,
)
from themis_client.errors import ProofError
from themis_client.proofs import claim, ticket
from themis_client.proofs.claim import ClaimProof, ClaimStatement
from themis_client.proofs.range_check import DIGIT_MAX
from themis_client.proofs.sigma import Batch
from themis_client.proofs.ticket import TicketKind

_TYPE = b"Claim(bytes claim)"


class Holder(Protocol):
    """A claim or a head: something with a payout address and a ticket for it."""

    @property
    def payout(self) -> str: ...

    @property
    def ticket(self) -> Point: ...


@dataclass(frozen=True)
class SignedClaim(Message):
    """A claim as a wallet sends it: its proof, its ticket and its signature."""

    proof: ClaimProof
    ticket: Point  # the identity where none is required
    signature: bytes

    @classmethod
    def from_bytes(cls, data: bytes, s: ClaimStatement) -> "SignedClaim":
        with Reader(data, "claim") as r:
            return cls(ClaimProof.read(r, s), r.point(), r.take(SIGNATURE_BYTES))

    @property
    def payout(self) -> str:
        return self.proof.commitments.payout

    @cached_property
    def digest(self) -> bytes:
        """What the signature and the aggregate's proof are bound to."""
        return keccak(pack(self.proof, self.ticket))


def claim_bytes(slots: int, max_per_ad: int) -> int:
    points = 3 + 2 * claim.CHUNKS + slots + claim.EQUATIONS + max(max_per_ad, DIGIT_MAX) + 2
    return 32 * (2 + 2 * points + slots + claim.DIGITS + 3) + SIGNATURE_BYTES


def payout_of(data: bytes) -> str:
    """The payout address of an encoded claim, which is not verified."""
    return Reader(data, "claim").address()


def ciphertexts_of(data: bytes, slots: int) -> bytes:
    """The E_j and B_i of an encoded claim, which is not verified."""
    start = 64 * (4 + claim.CHUNKS)
    return data[start : start + 64 * (claim.CHUNKS + slots)]


def sign(s: ClaimStatement, proof: ClaimProof, ticket_: Point, key: SigningKey) -> SignedClaim:
    digest = keccak(pack(proof, ticket_))
    return SignedClaim(proof, ticket_, key.sign(typed_digest(s.domain, _TYPE, digest)))


def verify_sender(s: ClaimStatement, ticket_key: G2Point | None, *claims: SignedClaim) -> None:
    """The cheap checks, which come first so that a claim without a ticket costs little."""
    for each in claims:
        verify_payout_signature(s, each)
    verify_tickets(s, ticket_key, claims)


def verify_payout_signature(s: ClaimStatement, signed: SignedClaim) -> None:
    verify_signature(signed.payout, typed_digest(s.domain, _TYPE, signed.digest), signed.signature)


def verify_tickets(s: ClaimStatement, ticket_key: G2Point | None, claims: Sequence[Holder]) -> None:
    tickets = [each.ticket for each in claims]
    if ticket_key is not None:
        messages = [ticket.message(s.domain, TicketKind.CLAIM, each.payout) for each in claims]
        ticket.verify_all(ticket_key, messages, tickets)
    elif not all(point.is_identity for point in tickets):
        raise ProofError("This campaign takes no tickets. Send the claim without one.")


def check(s: ClaimStatement, ticket_key: G2Point | None, batch: Batch, signed: SignedClaim) -> None:
    verify_sender(s, ticket_key, signed)
    claim.check(s, batch, signed.proof)


def verify(s: ClaimStatement, ticket_key: G2Point | None, *claims: SignedClaim) -> None:
    """Any number, with one pairing check and one multi-scalar sum. It does not say which fails."""
    verify_sender(s, ticket_key, *claims)
    with Batch() as batch:
        for each in claims:
            claim.check(s, batch, each.proof)
