"""What a facilitator asks of the validators before it sends a folded batch."""

from dataclasses import dataclass, field
from typing import Protocol

from themis_client.crypto.curve import keccak
from themis_client.crypto.signing import SigningKey, typed_digest, verify_signature
from themis_client.crypto.transcript import Domain

_TYPE = b"WitnessRequest(bytes claims,bytes heads,bytes ciphertexts)"


@dataclass(frozen=True)
class WitnessRequest:
    """A batch's direct `claims` and their `heads`, each one after another, and the sums.

    It holds no price, no reward and nothing that a direct claim would not show to everyone.
    """

    chain_id: int
    campaign: str
    claims: bytes = field(repr=False)
    heads: bytes = field(repr=False)
    ciphertexts: bytes = field(repr=False)
    signature: bytes = field(repr=False)

    @classmethod
    def sign(
        cls, campaign: Domain, claims: bytes, heads: bytes, ciphertexts: bytes, key: SigningKey
    ) -> "WitnessRequest":
        """With the key of the campaign's facilitator."""
        parts = claims, heads, ciphertexts
        return cls(campaign.chain_id, campaign.address, *parts, key.sign(_digest(campaign, *parts)))

    def verify_sender(self, facilitator: str) -> None:
        """Raises ProofError unless that account signed all of it."""
        campaign = Domain(self.chain_id, self.campaign)
        digest = _digest(campaign, self.claims, self.heads, self.ciphertexts)
        verify_signature(facilitator, digest, self.signature)


class Witness(Protocol):
    """A `Validator` in this process, or a `WitnessClient`."""

    def witness(self, request: WitnessRequest) -> bytes:
        """The validator's signature of the batch, once it has verified every claim in it."""


def _digest(campaign: Domain, *parts: bytes) -> bytes:
    return typed_digest(campaign, _TYPE, *map(keccak, parts))
