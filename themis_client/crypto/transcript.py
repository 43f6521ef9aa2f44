"""The Fiat-Shamir hash chain. Mirrors contracts/lib/Transcript.sol."""

from dataclasses import dataclass

from themis_client.crypto.curve import ORDER, keccak
from themis_client.crypto.encoding import pack

PROTOCOL_VERSION = 1


@dataclass(frozen=True)
class Transcript:
    """The Fiat–Shamir hash of all that a proof has said so far. Absorbing gives a new one."""

    state: bytes

    def absorb(self, *items: object) -> "Transcript":
        """Take in the packed items as one message."""
        return self.absorb_digest(keccak(pack(*items)))

    def absorb_digest(self, digest: bytes) -> "Transcript":
        return Transcript(keccak(self.state + digest))

    def challenge(self) -> int:
        return int.from_bytes(keccak(self.state)) % ORDER


@dataclass(frozen=True)
class Domain:
    """The contract that verifies a proof or signature, and its chain."""

    chain_id: int
    address: str

    def transcript(self, label: bytes) -> Transcript:
        return Transcript(keccak(pack(PROTOCOL_VERSION, self, keccak(label))))
