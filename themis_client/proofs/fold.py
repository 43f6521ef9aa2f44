"""Every head of a batch is of counts within the limits, and its W commits to their reward.

See docs/wire-format.md, "Fold".
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from themis_client.crypto.curve import (
    ORDER,
    G,
    G2Point,
    Point,
    multiexp,
    random_scalar,
    terms,
    total,
)
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.generators import J, commit_vector, slot_bases
from themis_client.crypto.polynomials import evaluate, powers
from themis_client.crypto.scalars import Scalars
from themis_client.crypto.transcript import Transcript
from themis_client.errors import DecodeError
from themis_client.proofs import sumcheck
from themis_client.proofs.claim import CHUNKS
from themis_client.proofs.sigma import Batch, Equation, Random, Terms, announce, draw, respond
from themis_client.proofs.signed_claim import verify_tickets
from themis_client.proofs.sumcheck import Row
from themis_client.proofs.summary import FoldStatement, Head

EQUATIONS = 5


@dataclass(frozen=True, repr=False)
class FoldWitness:
    """The facilitator's secrets for folding one batch."""

    prices: Sequence[int]
    blinding: int  # β
    price_secret: int  # κ
    shifts: Sequence[int]  # η_j
    responses: Sequence[Scalars]  # u_j


@dataclass(frozen=True)
class FoldProof(Message):
    """A batch's hidden rewards, with one proof for all of its claims."""

    notes: Sequence[Point]  # W_j
    rounds: Sequence[Sequence[int]]
    folded: Scalars  # ū
    announcements: tuple[Point, ...]
    responses: Sequence[int]  # p̂, β̂, κ̂, η̂

    @classmethod
    def from_bytes(cls, data: bytes, s: FoldStatement, claims: int) -> "FoldProof":
        with Reader(data, "fold") as r:
            notes, degree = r.point_vector(claims), s.claim.degree + 1
            rounds = [r.scalar_vector(degree) for _ in range(sumcheck.round_count(claims))]
            folded, announcements = r.scalar_vector(s.width), r.points(EQUATIONS)
            return cls(notes, rounds, folded, announcements, r.scalar_vector(s.claim.slots + 3))


@dataclass(frozen=True)
class Folding:
    """What is fixed before a fold's first challenge. Only witnesses vouch for the `ciphertexts`."""

    statement: FoldStatement
    heads: Sequence[Head]
    ciphertexts: bytes  # ΣE_l, then ΣB_i
    notes: Sequence[Point]  # W_j

    @cached_property
    def transcript(self) -> Transcript:
        """Its challenge is λ."""
        start = self.statement.transcript(b"fold", len(self.heads))
        return start.absorb(self.heads).absorb(self.ciphertexts).absorb(self.notes)

    @cached_property
    def challenges(self) -> list[tuple[int, int]]:
        """Each head's y and z."""
        return [head.challenges(self.statement) for head in self.heads]

    @cached_property
    def scales(self) -> Scalars:
        """λʲ."""
        return powers(self.transcript.challenge(), len(self.heads))

    def weights(self) -> list[Scalars]:
        """Y_j."""
        pairs = zip(self.challenges, self.scales, strict=True)
        return [self.statement.row_weights(y, z, scale) for (y, z), scale in pairs]

    def claimed(self) -> int:
        """Σ λʲ·Σ t_n·zⁿ."""
        each = [head.claimed(z) for head, (_, z) in zip(self.heads, self.challenges, strict=True)]
        return evaluate(self.scales * Scalars.of(each), 1)

    def announced(self, equation: int, alphas: Scalars) -> Terms:
        """Σ α_j·z_j·A_j, for one of the summaries' equations."""
        factors = alphas * Scalars.of(z for _, z in self.challenges)
        return terms([head.announcements[equation] for head in self.heads], factors)


def make_note(head: Head, price_secret: int, shift: int) -> Point:
    """W = Z - κ·V + η·J. Only for a summary that has been verified: it tells of the prices."""
    m = head.commitments
    return total([(m.reward, 1), (m.count_commitment, -price_secret), (J, shift)])


def prove(f: Folding, w: FoldWitness, rng: Random = random_scalar) -> FoldProof:
    rows = list(map(Row, f.weights(), w.responses))
    return finish(f, *sumcheck.prove(f.transcript, rows, f.statement.bounds), w, rng)


def finish(
    f: Folding, rounds: Sequence[Sequence[int]], folded: Scalars, w: FoldWitness, rng: Random
) -> FoldProof:
    """The facilitator's own proof, after the sumcheck. Its masks must never serve twice."""
    challenges, transcript = sumcheck.draw(f.transcript, rounds)
    alphas = sumcheck.row_weights(challenges, len(f.heads))
    secrets = [*w.prices, w.blinding, w.price_secret, evaluate(alphas * Scalars.of(w.shifts), 1)]
    masks = draw(rng, len(secrets))
    announcements = announce(_price_equations(f, alphas, folded, masks))
    c = _challenge(transcript, folded, announcements)
    return FoldProof(f.notes, rounds, folded, announcements, respond(masks, secrets, c))


def verify(
    s: FoldStatement, ticket_key: G2Point | None, heads: bytes, ciphertexts: bytes, data: bytes
) -> Folding:
    """As the contract takes a batch, but for its witnesses."""
    decoded = Head.read_all(heads, s)
    if len(ciphertexts) != 64 * (CHUNKS + s.claim.slots):
        raise DecodeError("The ciphertext sums have the wrong length for this campaign.")
    proof = FoldProof.from_bytes(data, s, len(decoded))
    for head in decoded:
        head.verify_signature(s)
    verify_tickets(s.claim, ticket_key, decoded)
    folding = Folding(s, decoded, ciphertexts, proof.notes)
    with Batch() as batch:
        check(folding, batch, proof)
    return folding


def check(f: Folding, batch: Batch, proof: FoldProof) -> None:
    s, folded, claimed = f.statement, proof.folded, f.claimed()
    challenges, transcript = sumcheck.draw(f.transcript, proof.rounds)
    alphas = sumcheck.row_weights(challenges, len(f.heads))
    first, *others = (weights * alpha for weights, alpha in zip(f.weights(), alphas, strict=True))
    last = sumcheck.last_value(claimed, proof.rounds, challenges)
    batch.require("folded range", s.weigh(sum(others, first), folded) == last)
    limit = s.claim.max_interactions * evaluate(alphas, 1) % ORDER
    batch.require("folded interactions", s.split(folded).interactions == limit)
    for equation in _wallet_equations(f, alphas, folded):
        batch.require_equal(equation)
    c = _challenge(transcript, folded, proof.announcements)
    batch.add(_price_equations(f, alphas, folded, proof.responses), proof.announcements, c)


def _challenge(transcript: Transcript, folded: Scalars, announcements: Sequence[Point]) -> int:
    return transcript.absorb(folded).absorb(announcements).challenge()


def _wallet_equations(f: Folding, alphas: Scalars, folded: Scalars) -> list[Equation]:
    u, ms = f.statement.split(folded), [head.commitments for head in f.heads]
    escrow_keys = [
        term
        for m, (y, _), alpha in zip(ms, f.challenges, alphas, strict=True)
        for term in terms(m.escrow_keys, powers(y, CHUNKS, alpha))
    ]
    return [
        Equation(
            "folded counts",
            [*terms([m.count_commitment for m in ms], alphas), *f.announced(0, alphas)],
            [*terms(slot_bases(len(u.counts)), u.counts), (J, u.key)],
        ),
        Equation(
            "folded digits",
            [*terms([m.digit_commitment for m in ms], alphas), *f.announced(1, alphas)],
            [*terms(slot_bases(len(u.digits)), u.digits), (J, u.digit_blinding)],
        ),
        Equation(
            "folded escrow keys", [*escrow_keys, *f.announced(2, alphas)], [(G, u.escrow_nonce)]
        ),
    ]


def _price_equations(
    f: Folding, alphas: Scalars, folded: Scalars, values: Sequence[int]
) -> list[Equation]:
    s, ms = f.statement, [head.commitments for head in f.heads]
    u, prices, (beta, kappa, eta) = s.split(folded), Scalars.of(values[:-3]), values[-3:]
    rewards = terms([m.reward for m in ms], alphas)
    counts = multiexp([m.count_commitment for m in ms], alphas)
    return [
        Equation(
            "prices", [(s.claim.prices, 1)], [*terms(slot_bases(len(prices)), prices), (J, beta)]
        ),
        Equation("price key", [(s.price_key, 1)], [(J, kappa)]),
        Equation("shifts", terms([m.shift_key for m in ms], alphas), [(G, eta)]),
        Equation("notes", [*rewards, *terms(f.notes, alphas * -1)], [(counts, kappa), (J, -eta)]),
        Equation(
            "folded reward",
            [*rewards, *f.announced(3, alphas), (J, -u.note_blinding)],
            [(G, evaluate(prices * u.counts, 1)), (commit_vector(u.counts, u.key), kappa)],
        ),
    ]
