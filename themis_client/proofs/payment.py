"""W commits to the reward that a claim's aggregate encrypts.

See docs/wire-format.md, "Other proofs with layouts of their own": `payment`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import G, Point, keccak, random_scalar
from themis_client.crypto.dlog import discrete_logs
from themis_client.crypto.encoding import Message, Reader
from themis_client.crypto.generators import J
from themis_client.crypto.signing import SIGNATURE_BYTES, SigningKey, typed_digest, verify_signature
from themis_client.crypto.transcript import Domain
from themis_client.errors import ProofError
from themis_client.proofs.sigma import Batch, Equation, Random, announce, draw, respond

_TYPE = b"PaymentRequest(bytes proof)"


@dataclass(frozen=True)
class Aggregate(Message):
    """A reward v, encrypted: C′ - s·C = v·G, where U = s·G."""

    key: Point  # U
    c: Point
    c_prime: Point

    def decrypt(self, key: int, bound: int) -> int:
        return discrete_logs([self.c_prime - self.c * key], bound)[0]


@dataclass(frozen=True)
class RewardStatement:
    """The public values that a direct claim's payment or complaint is proven against."""

    domain: Domain
    parameters: bytes
    payout: str
    aggregate: Aggregate

    def require_payout(self, payout: str) -> None:
        """A message names its address outside its signature, so the two must be compared."""
        if payout.lower() != self.payout.lower():
            raise ProofError(f"The message is for another address than {self.payout}.")


@dataclass(frozen=True)
class PaymentProof(Message):
    """A commitment to a reward, with the proof that the claim's aggregate holds that reward."""

    commitment: Point  # W
    announcements: tuple[Point, ...]
    responses: tuple[int, ...]  # ŝ, v̂, ŵ

    @classmethod
    def read(cls, r: Reader) -> "PaymentProof":
        return cls(r.point(), r.points(3), r.scalars(3))


@dataclass(frozen=True)
class PaymentRequest(Message):
    """A payment proof, signed by the claim's payout key."""

    payout: str
    proof: PaymentProof
    signature: bytes

    @classmethod
    def from_bytes(cls, data: bytes) -> "PaymentRequest":
        with Reader(data, "payment request") as r:
            return cls(r.address(), PaymentProof.read(r), r.take(SIGNATURE_BYTES))


def prove(
    s: RewardStatement,
    commitment: Point,
    key: int,
    reward: int,
    blinding: int,
    rng: Random = random_scalar,
) -> PaymentProof:
    masks = draw(rng, 3)
    announcements = announce(_equations(s, commitment, masks))
    c = _challenge(s, commitment, announcements)
    return PaymentProof(commitment, announcements, respond(masks, [key, reward, blinding], c))


def sign(s: RewardStatement, proof: PaymentProof, key: SigningKey) -> PaymentRequest:
    return PaymentRequest(s.payout, proof, key.sign(_digest(s, proof)))


def verify_proof(s: RewardStatement, proof: PaymentProof) -> None:
    c = _challenge(s, proof.commitment, proof.announcements)
    with Batch() as batch:
        batch.add(_equations(s, proof.commitment, proof.responses), proof.announcements, c)


def verify_sender(s: RewardStatement, request: PaymentRequest) -> None:
    s.require_payout(request.payout)
    verify_signature(s.payout, _digest(s, request.proof), request.signature)


def verify(s: RewardStatement, request: PaymentRequest) -> None:
    verify_sender(s, request)
    verify_proof(s, request.proof)


def _digest(s: RewardStatement, proof: PaymentProof) -> bytes:
    return typed_digest(s.domain, _TYPE, keccak(proof.to_bytes()))


def _challenge(s: RewardStatement, commitment: Point, announcements: Sequence[Point]) -> int:
    transcript = s.domain.transcript(b"payment").absorb(s.parameters, s.payout, s.aggregate)
    return transcript.absorb(commitment, announcements).challenge()


def _equations(s: RewardStatement, commitment: Point, values: Sequence[int]) -> list[Equation]:
    key, reward, blinding = values
    return [
        Equation("key", [(s.aggregate.key, 1)], [(G, key)]),
        Equation("decryption", [(s.aggregate.c_prime, 1)], [(G, reward), (s.aggregate.c, key)]),
        Equation("commitment", [(commitment, 1)], [(G, reward), (J, blinding)]),
    ]
