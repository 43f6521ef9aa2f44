"""A typed handle on a campaign's `Policy`: its prices, claims and payment requests."""

from collections.abc import Sequence

from themis_client.chain.connection import Chain
from themis_client.chain.contract import Block, Contract
from themis_client.chain.records import Call
from themis_client.contracts.terms import Terms
from themis_client.crypto.curve import G2Point, Point
from themis_client.crypto.encoding import coordinates, point_at
from themis_client.proofs.payment import Aggregate, PaymentRequest


class PolicyContract(Contract):
    """A method that ends in `_call` gives the transaction and sends nothing."""

    def __init__(self, chain: Chain, address: str) -> None:
        super().__init__(chain, "Policy", address)

    def registry(self) -> str:
        """The registry that it says created it. Only that registry can confirm it."""
        return str(self.read("registry"))

    def terms(self) -> Terms:
        """What the campaign was created with."""
        return Terms.from_struct(self.read("terms"))

    def is_frozen(self) -> bool:
        """Whether every price and key is stored, so that deposits can come."""
        return bool(self.read("frozen"))

    def has_ticket_keys(self, block: Block = "latest") -> bool:
        """Whether the issuer has published its keys."""
        return any(self.read("ticketKey", 0, block=block))

    def open_prices(self) -> tuple[int, ...]:
        """Each slot's price in reward units; empty under a sealed policy."""
        return tuple(self.read("openPrices"))

    def price_commitment(self) -> Point:
        """P, the sum of the advertisers' commitments."""
        return point_at(self.read("priceCommitment"))

    def commitment_sum(self) -> Point:
        """ΣV over all claims."""
        return point_at(self.read("commitmentSum"))

    def escrow_sums(self, block: Block = "latest") -> list[Point]:
        """ΣR_0 … ΣR_15 over all claims."""
        return [point_at(xy) for xy in self.read("escrowSums", block=block)]

    def aggregate(self, payout: str) -> Aggregate:
        """The encrypted reward of an address that has a direct claim."""
        return Aggregate(*map(point_at, self.read("getAggregate", payout)))

    def store_policy_call(self, advertiser: int, first_slot: int, slots: int, proof: bytes) -> Call:
        """One page of sealed prices."""
        return self.prepare("storePolicy", advertiser, first_slot, slots, proof)

    def store_open_policy_call(
        self, advertiser: int, first_slot: int, prices: Sequence[int]
    ) -> Call:
        """One page of prices in the clear."""
        return self.prepare("storeOpenPolicy", advertiser, first_slot, list(prices))

    def store_encrypted_keys_call(
        self,
        advertiser: int,
        bill_key: Point,
        advertiser_key: bytes,
        facilitator_key: bytes,
        ciphertext: bytes,
        sealed_keys: Sequence[bytes],
    ) -> Call:
        """An advertiser's encrypted policy, with its key sealed to each validator."""
        keys = coordinates(bill_key), advertiser_key, facilitator_key
        return self.prepare("storeEncryptedKeys", advertiser, *keys, ciphertext, sealed_keys)

    def store_ticket_keys_call(self, claim_key: G2Point, pool_key: G2Point) -> Call:
        """The issuer's two keys."""
        encoded = claim_key.to_bytes(), pool_key.to_bytes()
        words = [[int.from_bytes(key[i : i + 32]) for i in range(0, 128, 32)] for key in encoded]
        return self.prepare("storeTicketKeys", *words)

    def compute_aggregate_call(self, submissions: Sequence[tuple[bytes, bytes]]) -> Call:
        """A batch of claims, each with its aggregate, which is empty under an open policy."""
        return self.prepare("computeAggregate", submissions)

    def admit_folded_call(
        self, heads: bytes, ciphertexts: bytes, proof: bytes, signatures: bytes
    ) -> Call:
        """A folded batch, with its ciphertext sums and the signatures that vouch for them."""
        return self.prepare("admitFolded", heads, ciphertexts, proof, signatures)

    def payment_request_call(self, request: PaymentRequest) -> Call:
        """Queues a hidden reward in the fund."""
        proof = request.proof.to_bytes()
        return self.prepare("paymentRequest", request.payout, proof, request.signature)
