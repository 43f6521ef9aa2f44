"""A summary as it travels behind its direct claim, and the price key that it is made under."""

from dataclasses import dataclass

from themis_client.contracts.campaign import Campaign
from themis_client.crypto import sealing
from themis_client.crypto.curve import Point, Points
from themis_client.crypto.derive import derive_scalar
from themis_client.crypto.encoding import Message, Reader, pack
from themis_client.crypto.scalars import Scalars
from themis_client.crypto.sealing import SealingKey
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.signed_claim import claim_bytes
from themis_client.proofs.summary import FoldStatement, Head

# An X25519 key, the scalar, and a tag.
_SEALED_BYTES = 32 + 32 + 16


@dataclass(frozen=True)
class Summary(Message):
    """What a wallet adds to its claim so that the claim can be folded."""

    head: Head
    responses: Scalars
    sealed_shift: bytes  # η, for the facilitator alone

    @classmethod
    def seal(cls, head: Head, responses: Scalars, shift: int, facilitator_key: bytes) -> "Summary":
        return cls(head, responses, sealing.seal(facilitator_key, pack(shift), _context(head)))

    @classmethod
    def from_bytes(cls, data: bytes, s: FoldStatement) -> "Summary":
        with Reader(data, "summary") as r:
            return cls(Head.read(r, s), r.scalar_vector(s.width), r.take(_SEALED_BYTES))

    def shift(self, facilitator: SealingKey) -> int:
        return Reader(facilitator.unseal(self.sealed_shift, _context(self.head)), "shift").scalar()


def split_claim(campaign: Campaign, payload: bytes) -> tuple[bytes, bytes]:
    """The direct claim, and whatever stands in the place of its summary."""
    end = claim_bytes(campaign.slots, campaign.terms.max_per_ad) if campaign.folds else len(payload)
    return payload[:end], payload[end:]


def read_price_key(campaign: Campaign, s: ClaimStatement) -> tuple[FoldStatement, Points]:
    """The statement with K, and the Qᵢ. After any error, the campaign's claims go direct."""
    key = campaign.fold_verifier.price_key()
    return FoldStatement(s, key.key), campaign.fold_verifier.encrypted_prices(key)


def price_secret(account_secret: bytes, campaign: Campaign, prices: Point) -> int:
    """κ, from P. Other prices get another, even if a reorganisation gives them the same address.

    P is to be computed from the prices. A node that lags would show a part of it.
    """
    if not campaign.terms.sealed:
        return 0
    return derive_scalar(account_secret, "price-key", campaign.domain, prices)


def _context(head: Head) -> bytes:
    return b"themis/summary" + head.digest
