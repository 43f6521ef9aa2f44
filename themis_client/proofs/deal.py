"""A Feldman deal, whose dealer knows its constant term and its ephemeral key.

See docs/wire-format.md, "Same-logarithm proofs": `deal-constant`, `deal-ephemeral`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import ORDER, G, Point, keccak, multiexp, random_scalar
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.polynomials import evaluate, powers
from themis_client.proofs.pool import PoolContext
from themis_client.proofs.same_log import SINGLE_BYTES, SameLog
from themis_client.proofs.sigma import Batch, Random


@dataclass(frozen=True)
class DealStatement:
    """The public values that one pool member's deal is proven against."""

    pool: PoolContext
    seat: int
    threshold: int
    seats: int


@dataclass(frozen=True)
class DealBody(Message):
    """A Feldman sharing, with each share encrypted to its seat."""

    commitments: tuple[Point, ...]
    ephemeral_key: Point
    shares: tuple[int, ...]  # encrypted, for seats 1 ... n


@dataclass(frozen=True)
class Deal(Message):
    """A member's sharing, with proofs that it knows the secret and the ephemeral key."""

    body: DealBody
    constant_proof: bytes
    ephemeral_proof: bytes

    @classmethod
    def from_bytes(cls, data: bytes, s: DealStatement) -> "Deal":
        with Reader(data, "deal") as r:
            body = DealBody((r.key(), *r.points(s.threshold - 1)), r.key(), r.scalars(s.seats))
            return cls(body, r.take(SINGLE_BYTES), r.take(SINGLE_BYTES))


def share_out(
    s: DealStatement, keys: Sequence[Point], polynomial: Sequence[int], ephemeral: int
) -> DealBody:
    shares = tuple(
        (evaluate(polynomial, seat) + s.pool.share_pad(s.seat, seat, key * ephemeral)) % ORDER
        for seat, key in enumerate(keys, 1)
    )
    return DealBody(tuple(G * coefficient for coefficient in polynomial), G * ephemeral, shares)


def prove(
    s: DealStatement, body: DealBody, constant: int, ephemeral: int, rng: Random = random_scalar
) -> Deal:
    first, second = _statements(s, body)
    return Deal(body, first.prove(constant, rng), second.prove(ephemeral, rng))


def verify(s: DealStatement, deal: Deal) -> None:
    first, second = _statements(s, deal.body)
    with Batch() as batch:
        first.check(batch, deal.constant_proof)
        second.check(batch, deal.ephemeral_proof)


def open_share(s: DealStatement, body: DealBody, seat: int, shared: Point) -> int | None:
    """A seat's share, or None if it does not match the commitments."""
    share = (body.shares[seat - 1] - s.pool.share_pad(s.seat, seat, shared)) % ORDER
    return share if G * share == evaluate_commitments(body.commitments, seat) else None


def evaluate_commitments(commitments: Sequence[Point], seat: int) -> Point:
    return multiexp(commitments, powers(seat, len(commitments)))


def _statements(s: DealStatement, body: DealBody) -> tuple[SameLog, SameLog]:
    context = pack(s.pool.campaign, s.seat, s.threshold, s.seats, keccak(body.to_bytes()))
    return (
        SameLog(s.pool.domain, b"deal-constant", context, [G], [body.commitments[0]]),
        SameLog(s.pool.domain, b"deal-ephemeral", context, [G], [body.ephemeral_key]),
    )
