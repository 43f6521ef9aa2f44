"""A typed handle on a campaign's `Pool`: its draw, its key and its decryption shares."""

from collections.abc import Sequence
from typing import NamedTuple

from themis_client.chain.connection import Chain
from themis_client.chain.contract import Block, Contract
from themis_client.chain.records import Call
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import coordinates, point_at


class Candidate(NamedTuple):
    """Someone who has registered for the pool.

    `key` is the identity for an address that has not registered.
    """

    key: Point
    has_revealed: bool


class PoolContract(Contract):
    """Seats count from 1. A method that ends in `_call` gives the transaction and sends nothing."""

    def __init__(self, chain: Chain, address: str) -> None:
        super().__init__(chain, "Pool", address)

    def stage_end(self) -> int:
        """The last second of the present stage's window."""
        return int(self.read("stageEnd"))

    def registered(self) -> int:
        """The number of candidates."""
        return int(self.read("registered"))

    def revealed(self) -> int:
        """The number of candidates who took part in the draw."""
        return int(self.read("revealed"))

    def seed(self) -> bytes:
        """The draw's seed; zeros until the oracle has given it."""
        return bytes(self.read("seed"))

    def candidate(self, member: str) -> Candidate:
        """What an address has registered."""
        key, output = self.read("candidate", member)
        return Candidate(point_at(key), any(output))

    def dealers(self, block: Block = "latest") -> int:
        """The number of deals that were posted and not dropped."""
        return int(self.read("dealers", block=block))

    def deal_hash(self, seat: int, block: Block = "latest") -> bytes | None:
        """None if the seat has posted no deal, or was dropped."""
        digest = bytes(self.read("dealHash", seat, block=block))
        return digest if any(digest) else None

    def share_count(self) -> int:
        """The number of decryption shares."""
        return int(self.read("shareCount"))

    def has_shared(self, seat: int) -> bool:
        """Whether the seat has posted its decryption share."""
        return bool(self.read("hasShared", seat))

    def punctual_members(self) -> tuple[str, ...]:
        """Those whose share came in time. They split the pool's fee."""
        return tuple(self.read("punctualMembers"))

    def register_call(self, key: Point, proof: bytes, ticket: Point) -> Call:
        """Makes the sender a candidate."""
        return self.prepare("register", coordinates(key), proof, coordinates(ticket))

    def advance_call(self) -> Call:
        """Moves to the next stage."""
        return self.prepare("advance")

    def reveal_call(self, gamma: Point, proof: bytes) -> Call:
        """Shows the sender's output in the draw."""
        return self.prepare("reveal", coordinates(gamma), proof)

    def post_deal_call(self, deal: bytes) -> Call:
        """Shares a secret among the seats."""
        return self.prepare("postDeal", deal)

    def dispute_call(self, dealer: int, deal: bytes, shared_point: Point, proof: bytes) -> Call:
        """Opens a bad share, so that its dealer is dropped."""
        return self.prepare("dispute", dealer, deal, coordinates(shared_point), proof)

    def post_share_call(self, share: Sequence[Point], proof: bytes) -> Call:
        """The sender's share of the decryption of the sums."""
        return self.prepare("postShare", [coordinates(point) for point in share], proof)
