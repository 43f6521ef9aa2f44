"""Each of some notes commits to a value below 2^128.

See docs/wire-format.md, "Other proofs with layouts of their own": `outputs`, `refund`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import G, Point, random_scalar, terms
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.generators import J, commit_vector, slot_bases
from themis_client.crypto.polynomials import from_digits, to_digits
from themis_client.crypto.transcript import Transcript
from themis_client.proofs import range_check
from themis_client.proofs.range_check import DIGIT_DEGREE, DIGIT_MAX, RangeProver
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond

DIGITS = 32
_PER_NOTE = DIGITS + 2


@dataclass(frozen=True, repr=False)
class NoteWitness:
    """The secrets for showing that one note's value is in range."""

    digits: list[int]
    digit_blinding: int
    blinding: int


@dataclass(frozen=True)
class NoteRangeProof(Message):
    """The proof that notes hold values below 2^128."""

    digit_commitments: tuple[Point, ...]
    announcements: tuple[Point, ...]
    coefficients: tuple[Point, ...]
    responses: tuple[int, ...]  # for each note: d̂, β̂, ŵ
    tau: int

    @classmethod
    def from_bytes(cls, data: bytes, notes: int) -> "NoteRangeProof":
        with Reader(data, "range proof") as r:
            points = r.points(notes), r.points(2 * notes), r.points(DIGIT_DEGREE)
            return cls(*points, r.scalars(_PER_NOTE * notes), r.scalar())


def make_witness(value: int, blinding: int, rng: Random = random_scalar) -> NoteWitness:
    return NoteWitness(to_digits(value, DIGITS), rng(), blinding)


def commit(witnesses: Sequence[NoteWitness]) -> tuple[Point, ...]:
    return tuple(commit_vector(w.digits, w.digit_blinding) for w in witnesses)


def prove(
    transcript: Transcript,
    notes: Sequence[Point],
    commitments: tuple[Point, ...],
    witnesses: Sequence[NoteWitness],
    rng: Random = random_scalar,
) -> NoteRangeProof:
    """`transcript` holds the proof's label and context."""
    transcript = _absorb(transcript, notes, commitments)
    secrets = [value for w in witnesses for value in (*w.digits, w.digit_blinding, w.blinding)]
    masks = draw(rng, len(secrets))
    bounds = [DIGIT_MAX] * (DIGITS * len(notes))
    ranges = RangeProver(_digits(secrets), _digits(masks), bounds, transcript.challenge(), rng)
    announcements = announce(_equations(notes, commitments, masks))
    c = transcript.absorb(announcements, ranges.coefficients).challenge()
    responses, tau = respond(masks, secrets, c), ranges.respond(c)
    return NoteRangeProof(commitments, announcements, ranges.coefficients, responses, tau)


def check(transcript: Transcript, notes: Sequence[Point], batch: Batch, data: bytes) -> None:
    proof = NoteRangeProof.from_bytes(data, len(notes))
    transcript = _absorb(transcript, notes, proof.digit_commitments)
    y = transcript.challenge()
    c = transcript.absorb(proof.announcements, proof.coefficients).challenge()
    batch.add(_equations(notes, proof.digit_commitments, proof.responses), proof.announcements, c)
    digits = _digits(proof.responses)
    bounds = [DIGIT_MAX] * len(digits)
    range_check.check(batch, "note range", digits, bounds, proof.coefficients, proof.tau, y, c)


def _absorb(t: Transcript, notes: Sequence[Point], commitments: Sequence[Point]) -> Transcript:
    for note in notes:
        t = t.absorb(note)
    return t.absorb(commitments)


def _digits(values: Sequence[int]) -> list[int]:
    return [value for index, value in enumerate(values) if index % _PER_NOTE < DIGITS]


def _equations(
    notes: Sequence[Point], commitments: Sequence[Point], values: Sequence[int]
) -> list[Equation]:
    equations = []
    for i, (note, commitment) in enumerate(zip(notes, commitments, strict=True)):
        *digits, beta, blinding = values[_PER_NOTE * i : _PER_NOTE * (i + 1)]
        opening = [*terms(slot_bases(DIGITS), digits), (J, beta)]
        equations += [
            Equation(f"note {i} digits", [(commitment, 1)], opening),
            Equation(f"note {i} value", [(note, 1)], [(G, from_digits(digits)), (J, blinding)]),
        ]
    return equations
