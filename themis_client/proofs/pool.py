"""The statements that pool members prove about their keys.

See docs/wire-format.md, "Same-logarithm proofs".
"""

from collections.abc import Sequence
from dataclasses import dataclass

from themis_client.crypto.curve import G, Point, hash_to_curve, keccak
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.proofs.same_log import SameLog


@dataclass(frozen=True)
class PoolContext:
    """Builds the statements that the members of one pool prove."""

    domain: Domain  # the pool's
    campaign: str

    def registration(self, member: str, key: Point) -> SameLog:
        return SameLog(self.domain, b"register", pack(self.campaign, member), [G], [key])

    def draw_base(self, seed: bytes) -> Point:
        return hash_to_curve(b"themis/draw", pack(self.domain.chain_id, self.campaign, seed))

    def draw(self, member: str, key: Point, seed: bytes, gamma: Point) -> SameLog:
        bases = [G, self.draw_base(seed)]
        return SameLog(self.domain, b"draw", pack(self.campaign, member), bases, [key, gamma])

    def dispute(
        self, dealer: int, seat: int, key: Point, ephemeral_key: Point, shared: Point
    ) -> SameLog:
        context = pack(self.campaign, dealer, seat)
        return SameLog(self.domain, b"dispute", context, [G, ephemeral_key], [key, shared])

    def share(
        self, seat: int, verification_key: Point, sums: Sequence[Point], share: Sequence[Point]
    ) -> SameLog:
        context = pack(self.campaign, seat)
        return SameLog(self.domain, b"share", context, [G, *sums], [verification_key, *share])

    def share_pad(self, dealer: int, seat: int, shared: Point) -> int:
        """What hides a dealt share from all but its recipient."""
        transcript = self.domain.transcript(b"share-pad")
        return transcript.absorb(self.campaign, dealer, seat, shared).challenge()


def draw_output(gamma: Point) -> bytes:
    return keccak(gamma.to_bytes())
