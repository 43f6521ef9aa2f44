"""(C, C′) is the committed prices applied to one claim.

See docs/wire-format.md, "Other proofs with layouts of their own": `aggregate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import G, Point, multiexp, random_scalar, terms
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.generators import J, slot_bases
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond
from themis_client.proofs.signed_claim import SignedClaim


@dataclass(frozen=True, repr=False)
class AggregateWitness:
    """The facilitator's secrets for applying the prices to one claim."""

    prices: Sequence[int]
    blinding: int  # β
    rerandomiser: int  # ρ, fresh for each claim


@dataclass(frozen=True)
class AggregateProof(Message):
    """A claim's encrypted reward, with the proof that the committed prices gave it."""

    result: tuple[Point, ...]  # C, C′
    announcements: tuple[Point, ...]
    responses: Sequence[int]  # p̂, β̂, ρ̂

    @classmethod
    def from_bytes(cls, data: bytes, slots: int) -> "AggregateProof":
        with Reader(data, "aggregate") as r:
            return cls(r.points(2), r.points(3), r.scalar_vector(slots + 2))


def apply_prices(s: ClaimStatement, claim: SignedClaim, w: AggregateWitness) -> tuple[Point, ...]:
    """C and C′. Only for a claim that has been verified: any other could read the prices."""
    m = claim.proof.commitments
    c = s.prices - J * w.blinding + G * w.rerandomiser
    return c, multiexp(m.ciphertexts, w.prices) + m.key * w.rerandomiser


def prove(
    s: ClaimStatement,
    claim: SignedClaim,
    result: tuple[Point, ...],
    w: AggregateWitness,
    rng: Random = random_scalar,
) -> AggregateProof:
    masks = draw(rng, s.slots + 2)
    announcements = announce(_equations(s, claim, result, masks))
    c = _challenge(s, claim, result, announcements)
    secrets = [*w.prices, w.blinding, w.rerandomiser]
    return AggregateProof(result, announcements, respond(masks, secrets, c))


def check(s: ClaimStatement, batch: Batch, claim: SignedClaim, proof: AggregateProof) -> None:
    c = _challenge(s, claim, proof.result, proof.announcements)
    batch.add(_equations(s, claim, proof.result, proof.responses), proof.announcements, c)


def _challenge(
    s: ClaimStatement, claim: SignedClaim, result: Sequence[Point], announcements: Sequence[Point]
) -> int:
    transcript = s.transcript(b"aggregate").absorb_digest(claim.digest)
    return transcript.absorb(result, announcements).challenge()


def _equations(
    s: ClaimStatement, claim: SignedClaim, result: Sequence[Point], values: Sequence[int]
) -> list[Equation]:
    m, prices, (beta, rho) = claim.proof.commitments, values[:-2], values[-2:]
    return [
        Equation("prices", [(s.prices, 1)], [*terms(slot_bases(s.slots), prices), (J, beta)]),
        Equation("aggregate key", [(result[0], 1), (s.prices, -1)], [(G, rho), (J, -beta)]),
        Equation("aggregate", [(result[1], 1)], [*terms(m.ciphertexts, prices), (m.key, rho)]),
    ]
