"""A claim's aggregate decrypts to a public reward: U = s·G and C′ - v·G = s·C.

See docs/wire-format.md, "Same-logarithm proofs": `decryption`.
"""

from dataclasses import dataclass

from themis_client.crypto.curve import G, keccak, random_scalar
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.signing import SIGNATURE_BYTES, SigningKey, typed_digest, verify_signature
from themis_client.crypto.transcript import Domain
from themis_client.proofs.payment import RewardStatement
from themis_client.proofs.same_log import SameLog
from themis_client.proofs.sigma import Random

_TYPE = b"Complaint(uint32 reward,bytes proof)"
_PROOF_BYTES = 160


@dataclass(frozen=True)
class Complaint(Message):
    """An opened reward, in reward units, signed by its payout key."""

    payout: str
    reward: int
    proof: bytes
    signature: bytes

    @classmethod
    def from_bytes(cls, data: bytes) -> "Complaint":
        with Reader(data, "complaint") as r:
            return cls(r.address(), r.number(2**32), r.take(_PROOF_BYTES), r.take(SIGNATURE_BYTES))


def statement(s: RewardStatement, reward: int) -> SameLog:
    a, context = s.aggregate, pack(s.parameters, s.payout, s.aggregate, reward)
    return SameLog(s.domain, b"decryption", context, [G, a.c], [a.key, a.c_prime - G * reward])


def complain(
    s: RewardStatement, reward: int, key: int, payout_key: SigningKey, rng: Random = random_scalar
) -> Complaint:
    proof = statement(s, reward).prove(key, rng)
    return Complaint(
        s.payout, reward, proof, payout_key.sign(complaint_digest(s.domain, reward, proof))
    )


def verify(s: RewardStatement, complaint: Complaint) -> None:
    s.require_payout(complaint.payout)
    digest = complaint_digest(s.domain, complaint.reward, complaint.proof)
    verify_signature(s.payout, digest, complaint.signature)
    statement(s, complaint.reward).verify(complaint.proof)


def complaint_digest(fund: Domain, reward: int, proof: bytes) -> bytes:
    return typed_digest(fund, _TYPE, reward, keccak(proof))
