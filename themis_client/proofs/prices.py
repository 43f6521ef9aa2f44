"""A page of a sealed policy commits to prices of at most `max_price`, on its own slots alone.

Rows 0-3 hold the base-16 digits of each price, rows 4-7 those of `max_price` less the price.

See docs/wire-format.md, "Other proofs with layouts of their own": `prices`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import ORDER, Point, multiexp, random_scalar, terms
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.generators import J, commit_vector, slot_bases
from themis_client.crypto.polynomials import from_digits, powers, to_digits
from themis_client.crypto.transcript import Domain, Transcript
from themis_client.proofs import range_check
from themis_client.proofs.range_check import DIGIT_DEGREE, DIGIT_MAX, RangeProver
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond

PAGE_SLOTS = 128
DIGITS = 4
ROWS = 8


@dataclass(frozen=True)
class PriceStatement:
    """The public values that one page of an advertiser's prices is proven against."""

    domain: Domain
    parameters: bytes
    advertiser: int
    first_slot: int
    slots: int
    max_price: int


@dataclass(frozen=True, repr=False)
class PriceWitness:
    """The digits of a page's prices, and their blindings."""

    digits: list[int]  # row by row
    blindings: list[int]


@dataclass(frozen=True)
class PriceProof(Message):
    """The proof that a page's committed prices are within the campaign's limit."""

    rows: tuple[Point, ...]
    announcements: tuple[Point, ...]
    coefficients: tuple[Point, ...]
    responses: tuple[int, ...]  # the digits row by row, then a blinding a row
    tau: int

    @classmethod
    def from_bytes(cls, data: bytes, slots: int) -> "PriceProof":
        with Reader(data, "price proof") as r:
            points = r.points(ROWS), r.points(ROWS), r.points(DIGIT_DEGREE)
            return cls(*points, r.scalars(ROWS * (slots + 1)), r.scalar())

    @property
    def commitment(self) -> Point:
        """The page's part of P_a: Σ 16ᵏ·D_k."""
        return multiexp(self.rows[:DIGITS], powers(16, DIGITS))


def make_witness(
    prices: Sequence[int], max_price: int, blinding: int, rng: Random = random_scalar
) -> PriceWitness:
    columns = [to_digits(p, DIGITS) + to_digits(max_price - p, DIGITS) for p in prices]
    blindings = [0, *draw(rng, ROWS - 1)]
    blindings[0] = (blinding - from_digits(blindings[:DIGITS])) % ORDER
    return PriceWitness([column[row] for row in range(ROWS) for column in columns], blindings)


def commit(s: PriceStatement, witness: PriceWitness) -> tuple[Point, ...]:
    return tuple(
        commit_vector(_row(s, witness.digits, row), witness.blindings[row], s.first_slot)
        for row in range(ROWS)
    )


def prove(
    s: PriceStatement,
    rows: tuple[Point, ...],
    witness: PriceWitness,
    rng: Random = random_scalar,
) -> PriceProof:
    count = ROWS * s.slots
    masks = [0] * s.slots + draw(rng, count - s.slots + ROWS)
    masks[: s.slots] = [-value % ORDER for value in _sums(s, masks)]
    transcript = _transcript(s, rows)
    ranges = RangeProver(
        witness.digits, masks[:count], [DIGIT_MAX] * count, transcript.challenge(), rng
    )
    announcements = announce(_equations(s, rows, masks))
    c = transcript.absorb(announcements, ranges.coefficients).challenge()
    responses = respond(masks, witness.digits + witness.blindings, c)
    return PriceProof(rows, announcements, ranges.coefficients, responses, ranges.respond(c))


def verify(s: PriceStatement, proof: PriceProof) -> None:
    transcript = _transcript(s, proof.rows)
    y = transcript.challenge()
    c = transcript.absorb(proof.announcements, proof.coefficients).challenge()
    digits = proof.responses[:-ROWS]
    with Batch() as batch:
        batch.add(_equations(s, proof.rows, proof.responses), proof.announcements, c)
        bounds = [DIGIT_MAX] * len(digits)
        range_check.check(batch, "price range", digits, bounds, proof.coefficients, proof.tau, y, c)
        batch.require("price limit", set(_sums(s, digits)) == {c * s.max_price % ORDER})


def _transcript(s: PriceStatement, rows: Sequence[Point]) -> Transcript:
    statement = s.parameters, s.advertiser, s.first_slot, s.slots, s.max_price
    return s.domain.transcript(b"prices").absorb(statement).absorb(rows)


def _equations(s: PriceStatement, rows: Sequence[Point], values: Sequence[int]) -> list[Equation]:
    bases = [*slot_bases(s.slots, s.first_slot), J]
    return [
        Equation(
            f"price row {row}",
            [(rows[row], 1)],
            terms(bases, [*_row(s, values, row), values[ROWS * s.slots + row]]),
        )
        for row in range(ROWS)
    ]


def _row(s: PriceStatement, values: Sequence[int], row: int) -> Sequence[int]:
    return values[row * s.slots : (row + 1) * s.slots]


def _sums(s: PriceStatement, values: Sequence[int]) -> list[int]:
    """p + (max_price - p) for each slot."""
    columns = [values[i : ROWS * s.slots : s.slots] for i in range(s.slots)]
    return [(from_digits(c[:DIGITS]) + from_digits(c[DIGITS:])) % ORDER for c in columns]
