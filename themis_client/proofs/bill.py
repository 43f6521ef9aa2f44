"""L commits to an advertiser's bill Σ Xᵢ·pᵢ, under the blinding that K fixes.

See docs/wire-format.md, "Other proofs with layouts of their own": `bill`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from eth_abi.abi import encode

from themis_client.crypto.curve import IDENTITY, ORDER, G, Point, random_scalar, terms
from themis_client.crypto.encoding import Message, Reader, coordinates, pack
from themis_client.crypto.generators import J, slot_bases
from themis_client.crypto.transcript import Domain, Transcript
from themis_client.proofs import note_range
from themis_client.proofs.same_log import SameLog
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond

_STATEMENT = "(bytes32,uint256,uint256,uint256[2],uint256[2],uint256,uint256,uint32[])"


@dataclass(frozen=True)
class BillStatement:
    """The public values that an advertiser's bill is proven against."""

    domain: Domain
    parameters: bytes
    advertiser: int
    first_slot: int
    prices: Point  # P_a
    bill_key: Point  # K_a
    budget: int
    unit: int
    counts: Sequence[int]

    @cached_property
    def as_struct(self) -> tuple[object, ...]:
        points = coordinates(self.prices), coordinates(self.bill_key)
        head = self.parameters, self.advertiser, self.first_slot
        return *head, *points, self.budget, self.unit, list(self.counts)

    def transcript(self, label: bytes) -> Transcript:
        return self.domain.transcript(label).absorb(encode([_STATEMENT], [self.as_struct]))

    def amount(self, prices: Sequence[int]) -> int:
        return sum(count * price for count, price in zip(self.counts, prices, strict=True))

    def refund_note(self, bill: Point) -> Point:
        return G * self.budget - bill * self.unit


@dataclass(frozen=True, repr=False)
class BillWitness:
    """An advertiser's prices, and the blindings of their commitment and of its bill."""

    prices: Sequence[int]
    price_blinding: int  # β_a
    bill_blinding: int  # w_a


@dataclass(frozen=True)
class BillProof(Message):
    """A commitment to a bill, with the proof that it is the counts times the prices."""

    bill: Point  # L_a
    announcements: tuple[Point, ...]
    responses: tuple[int, ...]  # p̂, β̂, ŵ

    @classmethod
    def from_bytes(cls, data: bytes, slots: int) -> "BillProof":
        with Reader(data, "bill") as r:
            return cls(r.point(), r.points(3), r.scalars(slots + 2))


def prove(s: BillStatement, bill: Point, w: BillWitness, rng: Random = random_scalar) -> BillProof:
    masks = draw(rng, len(s.counts) + 2)
    announcements = announce(_equations(s, bill, masks))
    c = s.transcript(b"bill").absorb(bill, announcements).challenge()
    secrets = [*w.prices, w.price_blinding, w.bill_blinding]
    return BillProof(bill, announcements, respond(masks, secrets, c))


def refund_opening(s: BillStatement, w: BillWitness) -> tuple[int, int]:
    """The refund note's value, negative after an overrun, and its blinding."""
    return s.budget - s.unit * s.amount(w.prices), -s.unit * w.bill_blinding % ORDER


def prove_refund(
    s: BillStatement, bill: Point, w: BillWitness, rng: Random = random_scalar
) -> bytes:
    witnesses = [note_range.make_witness(*refund_opening(s, w), rng)]
    notes, commitments = [s.refund_note(bill)], note_range.commit(witnesses)
    return note_range.prove(s.transcript(b"refund"), notes, commitments, witnesses, rng).to_bytes()


def verify_covered(s: BillStatement, proof: BillProof, refund_proof: bytes) -> None:
    with Batch() as batch:
        _check(s, batch, proof)
        note_range.check(s.transcript(b"refund"), [s.refund_note(proof.bill)], batch, refund_proof)


def verify_opened(s: BillStatement, proof: BillProof, amount: int, blinding: int) -> None:
    with Batch() as batch:
        _check(s, batch, proof)
        batch.require("reduced opening", 0 <= amount < 2**64 and 0 <= blinding < ORDER)
        batch.require_zero("opening", [(proof.bill, -1), (G, amount), (J, blinding)])


def total_statement(
    domain: Domain, parameters: bytes, bills: Sequence[Point], total: int
) -> SameLog:
    """ΣL - total·G = z·J."""
    image = sum(bills, IDENTITY) - G * total
    return SameLog(domain, b"total", pack(parameters, total), [J], [image])


def _check(s: BillStatement, batch: Batch, proof: BillProof) -> None:
    c = s.transcript(b"bill").absorb(proof.bill, proof.announcements).challenge()
    batch.add(_equations(s, proof.bill, proof.responses), proof.announcements, c)


def _equations(s: BillStatement, bill: Point, values: Sequence[int]) -> list[Equation]:
    *prices, beta, blinding = values
    bases = slot_bases(len(s.counts), s.first_slot)
    return [
        Equation("prices", [(s.prices, 1)], [*terms(bases, prices), (J, beta)]),
        Equation("bill key", [(s.bill_key, 1)], [(G, blinding)]),
        Equation("bill", [(bill, 1)], [(G, s.amount(prices)), (J, blinding)]),
    ]
