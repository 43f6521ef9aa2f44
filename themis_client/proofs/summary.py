"""A summary restates a claim so that it can be folded, with the reward that the wallet computed.

A response is `secret + z·mask`, so that the responses of different claims can be added.

See docs/wire-format.md, "Summary".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from themis_client.crypto.curve import (
    ORDER,
    G,
    Point,
    Points,
    keccak,
    random_scalar,
    scale_each,
    terms,
    total,
)
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.generators import J, commit_vector, slot_bases
from themis_client.crypto.polynomials import (
    evaluate,
    from_digits,
    powers,
    range_polynomial,
    range_products,
)
from themis_client.crypto.scalars import Scalars
from themis_client.crypto.signing import SIGNATURE_BYTES, SigningKey, typed_digest, verify_signature
from themis_client.crypto.transcript import Transcript
from themis_client.errors import ProofError
from themis_client.proofs.claim import (
    CHUNKS,
    KEY_DIGITS,
    ClaimCommitments,
    ClaimStatement,
    ClaimWitness,
)
from themis_client.proofs.range_check import DIGIT_MAX
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw

UNUSED_DIGITS = 4
EQUATIONS = 4
_TYPE = b"Summary(bytes head)"


class Responses(NamedTuple):
    """A vector of secrets, masks or responses, by its parts."""

    counts: Scalars  # x
    digits: Scalars  # d: e, ρ and w
    note_blinding: int  # w
    digit_blinding: int  # b
    key: int  # s
    escrow_nonce: int  # r

    @property
    def interactions(self) -> int:
        """Σ xᵢ + Σ 16ᵏ·e_k."""
        return (evaluate(self.counts, 1) + from_digits(self.digits[:UNUSED_DIGITS])) % ORDER


@dataclass(frozen=True)
class FoldStatement:
    """What a campaign fixes for all its folded claims."""

    claim: ClaimStatement
    price_key: Point  # K

    @property
    def bounds(self) -> list[int]:
        """Of the responses that Φ takes. A ρ enters as it is, which is a product up to 0."""
        c = self.claim
        return [c.max_per_ad] * c.slots + [DIGIT_MAX] * UNUSED_DIGITS + [0] * (c.degree - 1)

    @property
    def width(self) -> int:
        """The number of a summary's responses."""
        return self.claim.slots + UNUSED_DIGITS + self.claim.degree + 3

    @property
    def head_bytes(self) -> int:
        points = 4 + CHUNKS + EQUATIONS + 1
        return 32 * (2 + 2 * points + self.claim.degree) + SIGNATURE_BYTES

    @cached_property
    def encoded(self) -> bytes:
        return pack(self.claim.encoded, self.price_key)

    def transcript(self, label: bytes, *more: object) -> Transcript:
        return self.claim.domain.transcript(label).absorb(self.encoded, *more)

    def split(self, values: Sequence[int]) -> Responses:
        vector, slots = Scalars.of(values), self.claim.slots
        return Responses(vector[:slots], vector[slots:-3], *vector[-4:])

    def row_weights(self, y: int, z: int, factor: int = 1) -> Scalars:
        """What Φ gives each response that has a bound: yⁱ if it is ranged, and zⁿ for ρ_n."""
        ranged = powers(y, self.claim.slots + UNUSED_DIGITS, factor)
        return Scalars(pack(ranged, powers(z, self.claim.degree - 1, factor * z)))

    def weigh(self, weights: Scalars, responses: Scalars) -> int:
        """g(Y, u)."""
        return evaluate(weights * range_products(responses[: len(weights)], self.bounds, 1), 1)


@dataclass(frozen=True, repr=False)
class SummaryWitness:
    """A wallet's secrets for one summary."""

    counts: list[int]  # x
    digits: list[int]  # d: e, ρ and w
    digit_blinding: int  # b
    key: int  # s
    escrow_nonces: list[int]  # r_l


@dataclass(frozen=True)
class SummaryCommitments(Message):
    """The first move of a summary."""

    payout: str
    salt: bytes
    count_commitment: Point  # V
    escrow_keys: Sequence[Point]  # R_l
    digit_commitment: Point  # D
    reward: Point  # Z
    shift_key: Point  # F


@dataclass(frozen=True)
class Head(Message):
    """All of a summary that reaches the chain."""

    commitments: SummaryCommitments
    announcements: tuple[Point, ...]
    coefficients: Sequence[int]  # t_1 ... t_Δ
    ticket: Point  # the identity where none is required
    signature: bytes

    @classmethod
    def read(cls, r: Reader, s: FoldStatement) -> "Head":
        shared = r.address(), r.take(32), r.point(), r.point_vector(CHUNKS)
        first = SummaryCommitments(*shared, *r.points(3)), r.points(EQUATIONS)
        return cls(*first, r.scalar_vector(s.claim.degree), r.point(), r.take(SIGNATURE_BYTES))

    @classmethod
    def read_all(cls, data: bytes, s: FoldStatement) -> list["Head"]:
        """One or more."""
        with Reader(data, "list of heads") as r:
            return [cls.read(r, s) for _ in range(max(len(data) // s.head_bytes, 1))]

    @property
    def payout(self) -> str:
        return self.commitments.payout

    @cached_property
    def digest(self) -> bytes:
        """What the signature and the seal of η are bound to."""
        return keccak(pack(self.commitments, self.announcements, self.coefficients, self.ticket))

    def challenges(self, s: FoldStatement) -> tuple[int, int]:
        """y and z."""
        return _challenges(s, self.commitments, self.announcements, self.coefficients)

    def claimed(self, z: int) -> int:
        """Σ t_n·zⁿ, which Φ(z) must equal."""
        return z * evaluate(self.coefficients, z) % ORDER

    def verify_signature(self, s: FoldStatement) -> None:
        digest = typed_digest(s.claim.domain, _TYPE, self.digest)
        verify_signature(self.payout, digest, self.signature)

    def is_of(self, claim: ClaimCommitments) -> bool:
        own, m = self.commitments, claim
        return pack(own.payout, own.salt, own.count_commitment, own.escrow_keys) == pack(
            m.payout, m.salt, m.count_commitment, m.escrow_keys
        )


@dataclass(frozen=True)
class SummaryProof:
    """A summary before it is signed and split into its head and its responses."""

    commitments: SummaryCommitments
    announcements: tuple[Point, ...]
    coefficients: Sequence[int]
    responses: Scalars


def encrypt_prices(prices: Sequence[int], secret: int) -> tuple[Point, Points]:
    """K = κ·J, and each Qᵢ = pᵢ·G + κ·Hᵢ."""
    pads = scale_each(slot_bases(len(prices)), [secret] * len(prices))
    return J * secret, scale_each([G] * len(prices), prices) + pads


def make_witness(
    s: FoldStatement, claim: ClaimWitness, note_blinding: int, rng: Random = random_scalar
) -> SummaryWitness:
    digits = [*claim.digits[KEY_DIGITS:], *draw(rng, s.claim.degree - 1), note_blinding]
    key = from_digits(claim.digits[:KEY_DIGITS])
    return SummaryWitness(claim.counts, digits, rng(), key, claim.escrow_nonces)


def commit(
    s: FoldStatement, prices: Points, claim: ClaimCommitments, w: SummaryWitness, shift: int
) -> SummaryCommitments:
    """`prices` are the Qᵢ, and `shift` is η."""
    # Apart from the long scalars, the counts take a fraction of the time.
    earned = total(terms(prices, w.counts))
    return SummaryCommitments(
        payout=claim.payout,
        salt=claim.salt,
        count_commitment=claim.count_commitment,
        escrow_keys=claim.escrow_keys,
        digit_commitment=commit_vector(w.digits, w.digit_blinding),
        reward=earned + total([(s.price_key, w.key), (J, w.digits[-1])]),
        shift_key=G * shift,
    )


def prove(
    s: FoldStatement,
    prices: Points,
    commitments: SummaryCommitments,
    w: SummaryWitness,
    rng: Random = random_scalar,
) -> SummaryProof:
    y, ranged = _first_move(s, commitments).challenge(), s.claim.slots + UNUSED_DIGITS
    secrets = Scalars.of(
        [*w.counts, *w.digits, w.digit_blinding, w.key, evaluate(w.escrow_nonces, y)]
    )
    drawn = draw(rng, s.width)
    # The masks must satisfy the linear relation with zero on its right.
    drawn[s.claim.slots] -= s.split(drawn).interactions
    masks = Scalars.of(drawn)
    phi = list(
        range_polynomial(secrets[:ranged], masks[:ranged], s.bounds[:ranged], powers(y, ranged))
    )
    for n in range(1, s.claim.degree):
        phi[n] += secrets[ranged + n - 1]
        phi[n + 1] += masks[ranged + n - 1]
    announcements = announce(_equations(s, prices, commitments, y, masks))
    coefficients = Scalars.of(phi[1:])
    _, z = _challenges(s, commitments, announcements, coefficients)
    return SummaryProof(commitments, announcements, coefficients, secrets + masks * z)


def sign(s: FoldStatement, proof: SummaryProof, ticket: Point, key: SigningKey) -> Head:
    parts = proof.commitments, proof.announcements, proof.coefficients, ticket
    return Head(*parts, key.sign(typed_digest(s.claim.domain, _TYPE, keccak(pack(parts)))))


def check(s: FoldStatement, prices: Points, batch: Batch, head: Head, responses: Scalars) -> None:
    """Against the public Qᵢ. A check through κ would confirm a guess of a price."""
    y, z = head.challenges(s)
    equations = _equations(s, prices, head.commitments, y, responses)
    for (name, left, right), announcement in zip(equations, head.announcements, strict=True):
        batch.require_equal(Equation(name, [*left, (announcement, z)], right))
    interactions = s.split(responses).interactions
    batch.require("summary interactions", interactions == s.claim.max_interactions)
    batch.require("summary range", s.weigh(s.row_weights(y, z), responses) == head.claimed(z))


def _first_move(s: FoldStatement, commitments: SummaryCommitments) -> Transcript:
    return s.transcript(b"summary").absorb(commitments)


def _challenges(
    s: FoldStatement,
    commitments: SummaryCommitments,
    announcements: Sequence[Point],
    coefficients: Sequence[int],
) -> tuple[int, int]:
    transcript = _first_move(s, commitments)
    y, z = transcript.challenge(), transcript.absorb(announcements, coefficients).challenge()
    if not z:
        raise ProofError("The summary's challenge is zero. Make another claim.")
    return y, z


def _equations(
    s: FoldStatement, prices: Points, m: SummaryCommitments, y: int, values: Scalars
) -> list[Equation]:
    u = s.split(values)
    return [
        Equation(
            "summary counts",
            [(m.count_commitment, 1)],
            [*terms(slot_bases(len(u.counts)), u.counts), (J, u.key)],
        ),
        Equation(
            "summary digits",
            [(m.digit_commitment, 1)],
            [*terms(slot_bases(len(u.digits)), u.digits), (J, u.digit_blinding)],
        ),
        Equation(
            "summary escrow keys", terms(m.escrow_keys, powers(y, CHUNKS)), [(G, u.escrow_nonce)]
        ),
        Equation(
            "summary reward",
            [(m.reward, 1)],
            [*terms(prices, u.counts), (s.price_key, u.key), (J, u.note_blinding)],
        ),
    ]
