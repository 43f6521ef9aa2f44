"""Knowledge of one z with images[i] = z·bases[i] for every i.

See docs/wire-format.md, "Same-logarithm proofs".
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import Point, random_scalar
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.transcript import Domain
from themis_client.proofs.sigma import Batch, Equation, Random, announce, respond

SINGLE_BYTES = 96


@dataclass(frozen=True)
class SameLogProof(Message):
    """The proof that several points have the same discrete logarithm to their bases."""

    announcements: tuple[Point, ...]
    response: int

    @classmethod
    def from_bytes(cls, data: bytes, bases: int) -> "SameLogProof":
        with Reader(data, "proof") as reader:
            return cls(reader.points(bases), reader.scalar())


@dataclass(frozen=True)
class SameLog:
    """A statement. `context` is whatever else the proof is bound to."""

    domain: Domain
    label: bytes
    context: bytes
    bases: Sequence[Point]
    images: Sequence[Point]

    def prove(self, secret: int, rng: Random = random_scalar) -> bytes:
        mask = rng()
        announcements = announce(self._equations(mask))
        (response,) = respond([mask], [secret], self._challenge(announcements))
        return SameLogProof(announcements, response).to_bytes()

    def verify(self, data: bytes) -> None:
        with Batch() as batch:
            self.check(batch, data)

    def check(self, batch: Batch, data: bytes) -> None:
        proof = SameLogProof.from_bytes(data, len(self.bases))
        c = self._challenge(proof.announcements)
        batch.add(self._equations(proof.response), proof.announcements, c)

    def _equations(self, z: int) -> list[Equation]:
        return [
            Equation(f"{self.label.decode()} {i}", [(image, 1)], [(base, z)])
            for i, (base, image) in enumerate(zip(self.bases, self.images, strict=True))
        ]

    def _challenge(self, announcements: Sequence[Point]) -> int:
        transcript = self.domain.transcript(self.label).absorb(self.context)
        for base, image in zip(self.bases, self.images, strict=True):
            transcript = transcript.absorb(base, image)
        return transcript.absorb(announcements).challenge()
