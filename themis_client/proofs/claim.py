"""A claim encrypts counts within the limits, and escrows their key to the pool.

See docs/wire-format.md, "Claim".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from themis_client.crypto.curve import ORDER, G, Point, Points, random_scalar, scale_each, terms
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.generators import J, commit_vector, slot_bases
from themis_client.crypto.polynomials import evaluate, from_digits, powers, to_digits
from themis_client.crypto.transcript import Domain, Transcript
from themis_client.proofs import range_check
from themis_client.proofs.range_check import DIGIT_MAX, RangeProver
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond

CHUNKS = 16
KEY_DIGITS = 64
DIGITS = 68  # the key's, then four of the interactions left unused
EQUATIONS = 6


@dataclass(frozen=True)
class ClaimStatement:
    """What a campaign fixes for all its claims."""

    domain: Domain
    parameters: bytes
    slots: int
    max_per_ad: int
    max_interactions: int
    pool_key: Point  # T
    prices: Point  # P

    @property
    def degree(self) -> int:
        return max(self.max_per_ad, DIGIT_MAX) + 1

    @property
    def bounds(self) -> list[int]:
        return [self.max_per_ad] * self.slots + [DIGIT_MAX] * DIGITS

    @cached_property
    def encoded(self) -> bytes:
        limits = self.slots, self.max_per_ad, self.max_interactions
        return pack(self.parameters, limits, self.pool_key, self.prices)

    def transcript(self, label: bytes) -> Transcript:
        return self.domain.transcript(label).absorb(self.encoded)


@dataclass(frozen=True, repr=False)
class ClaimWitness:
    """A wallet's secrets for one claim."""

    counts: list[int]  # x
    digits: list[int]  # d
    digit_blinding: int  # β
    escrow_nonces: list[int]  # r_j


@dataclass(frozen=True)
class ClaimCommitments(Message):
    """The first move of a claim: its ciphertexts and commitments."""

    payout: str
    salt: bytes
    key: Point  # U
    count_commitment: Point  # V
    digit_commitment: Point  # D
    escrow_keys: Sequence[Point]  # R_j
    escrow: Sequence[Point]  # E_j
    ciphertexts: Sequence[Point]  # B_i


@dataclass(frozen=True)
class ClaimProof(Message):
    """A claim's ciphertexts, with the proof that they agree and keep the limits."""

    commitments: ClaimCommitments
    announcements: tuple[Point, ...]
    coefficients: Sequence[Point]
    responses: Sequence[int]  # x̂, d̂, β̂, r̂
    tau: int

    @classmethod
    def read(cls, r: Reader, s: ClaimStatement) -> "ClaimProof":
        head = r.address(), r.take(32), r.key(), r.point(), r.point()
        commitments = ClaimCommitments(
            *head, r.point_vector(CHUNKS), r.point_vector(CHUNKS), r.point_vector(s.slots)
        )
        second = r.points(EQUATIONS), r.point_vector(s.degree)
        return cls(commitments, *second, r.scalar_vector(s.slots + DIGITS + 2), r.scalar())


def make_witness(
    s: ClaimStatement, counts: Sequence[int], key: int, rng: Random = random_scalar
) -> ClaimWitness:
    unused = to_digits(s.max_interactions - sum(counts), DIGITS - KEY_DIGITS)
    return ClaimWitness(list(counts), to_digits(key, KEY_DIGITS) + unused, rng(), draw(rng, CHUNKS))


def commit(s: ClaimStatement, payout: str, salt: bytes, w: ClaimWitness) -> ClaimCommitments:
    key = from_digits(w.digits[:KEY_DIGITS])
    multiples = {count: G * count for count in {*range(s.max_per_ad + 1), *w.counts}}
    pads = scale_each(slot_bases(s.slots), [key] * s.slots)
    escrow_pads = scale_each([s.pool_key.fixed()] * CHUNKS, w.escrow_nonces)
    return ClaimCommitments(
        payout=payout,
        salt=salt,
        key=G * key,
        count_commitment=commit_vector(w.counts, key),
        digit_commitment=commit_vector(w.digits, w.digit_blinding),
        escrow_keys=scale_each([G] * CHUNKS, w.escrow_nonces),
        escrow=scale_each([G] * CHUNKS, _chunks(w.digits)) + escrow_pads,
        ciphertexts=Points.of(multiples[x] for x in w.counts) + pads,
    )


def prove(
    s: ClaimStatement, commitments: ClaimCommitments, w: ClaimWitness, rng: Random = random_scalar
) -> ClaimProof:
    transcript = s.transcript(b"claim").absorb(commitments)
    y = transcript.challenge()
    secrets = [*w.counts, *w.digits, w.digit_blinding, evaluate(w.escrow_nonces, y)]
    masks = draw(rng, len(secrets))
    # The masks must satisfy the linear relation with zero on its right.
    free = s.slots + KEY_DIGITS
    masks[free] = (masks[free] - _interactions(s, masks)) % ORDER
    ranges = RangeProver(secrets[:-2], masks[:-2], s.bounds, y, rng)
    announcements = announce(_equations(s, commitments, y, masks))
    c = transcript.absorb(announcements, ranges.coefficients).challenge()
    responses = respond(masks, secrets, c)
    return ClaimProof(commitments, announcements, ranges.coefficients, responses, ranges.respond(c))


def check(s: ClaimStatement, batch: Batch, proof: ClaimProof) -> None:
    transcript = s.transcript(b"claim").absorb(proof.commitments)
    y = transcript.challenge()
    c = transcript.absorb(proof.announcements, proof.coefficients).challenge()
    batch.add(_equations(s, proof.commitments, y, proof.responses), proof.announcements, c)
    ranged = proof.responses[:-2]
    range_check.check(batch, "claim range", ranged, s.bounds, proof.coefficients, proof.tau, y, c)
    batch.require("interactions", _interactions(s, ranged) == c * s.max_interactions % ORDER)


def _equations(
    s: ClaimStatement, m: ClaimCommitments, y: int, values: Sequence[int]
) -> list[Equation]:
    counts, digits, (beta, r) = values[: s.slots], values[s.slots : -2], values[-2:]
    key = from_digits(digits[:KEY_DIGITS])
    bases, escrow_powers = slot_bases(s.slots), powers(y, CHUNKS)
    return [
        Equation("key", [(m.key, 1)], [(G, key)]),
        Equation("counts", [(m.count_commitment, 1)], [*terms(bases, counts), (J, key)]),
        Equation(
            "digits", [(m.digit_commitment, 1)], [*terms(slot_bases(DIGITS), digits), (J, beta)]
        ),
        Equation(
            "ciphertexts",
            terms(m.ciphertexts, powers(y, s.slots)),
            [(G, evaluate(counts, y)), *terms(bases, powers(y, s.slots, key))],
        ),
        Equation("escrow keys", terms(m.escrow_keys, escrow_powers), [(G, r)]),
        Equation(
            "escrow",
            terms(m.escrow, escrow_powers),
            [(G, evaluate(_chunks(digits), y)), (s.pool_key, r)],
        ),
    ]


def _chunks(digits: Sequence[int]) -> list[int]:
    return [from_digits(digits[4 * j : 4 * j + 4]) for j in range(CHUNKS)]


def _interactions(s: ClaimStatement, values: Sequence[int]) -> int:
    """Σ xᵢ + Σ 16ᵏ·d_(64+k)."""
    unused = values[s.slots + KEY_DIGITS : s.slots + DIGITS]
    return (evaluate(values[: s.slots], 1) + from_digits(unused)) % ORDER
