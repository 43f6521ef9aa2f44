"""A queued payment commits to a public reward: W - v·G = w·J.

See docs/wire-format.md, "Same-logarithm proofs": `opening`.
"""

from dataclasses import dataclass

from themis_client.crypto.curve import G, Point, random_scalar
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.generators import J
from themis_client.crypto.signing import SIGNATURE_BYTES, SigningKey, verify_signature
from themis_client.crypto.transcript import Domain
from themis_client.proofs.decryption import complaint_digest
from themis_client.proofs.same_log import SINGLE_BYTES, SameLog
from themis_client.proofs.sigma import Random


@dataclass(frozen=True)
class FoldedComplaint(Message):
    """An opened reward, in reward units, with its queued payment and its payout key's signature."""

    payout: str
    reward: int
    commitment: Point  # W
    proof: bytes
    signature: bytes

    @classmethod
    def from_bytes(cls, data: bytes) -> "FoldedComplaint":
        with Reader(data, "complaint") as r:
            opened = r.address(), r.number(2**32), r.point()
            return cls(*opened, r.take(SINGLE_BYTES), r.take(SIGNATURE_BYTES))


def statement(
    fund: Domain, parameters: bytes, payout: str, commitment: Point, reward: int
) -> SameLog:
    context = pack(parameters, payout, reward)
    return SameLog(fund, b"opening", context, [J], [commitment - G * reward])


def complain(
    fund: Domain,
    parameters: bytes,
    commitment: Point,
    opening: tuple[int, int],
    payout_key: SigningKey,
    rng: Random = random_scalar,
) -> FoldedComplaint:
    """`opening` is the reward and the blinding."""
    payout, (reward, blinding) = payout_key.address, opening
    proof = statement(fund, parameters, payout, commitment, reward).prove(blinding, rng)
    signature = payout_key.sign(complaint_digest(fund, reward, proof))
    return FoldedComplaint(payout, reward, commitment, proof, signature)


def verify(fund: Domain, parameters: bytes, complaint: FoldedComplaint) -> None:
    """The caller checks that the commitment is the one that is queued."""
    c = complaint
    verify_signature(c.payout, complaint_digest(fund, c.reward, c.proof), c.signature)
    statement(fund, parameters, c.payout, c.commitment, c.reward).verify(c.proof)
