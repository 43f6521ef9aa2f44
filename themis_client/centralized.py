"""The paper's straw-man: one campaign manager in place of the chain, the pool and the vault.

Users' counts stay encrypted. But the manager is trusted to apply the agreed prices and to pay, it
learns each user's reward, and advertisers get no counts.
"""

import secrets
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from themis_client.chain.abi import checksum
from themis_client.common.documents import decode_document, encode_document
from themis_client.crypto.curve import IDENTITY, G, hash_to_curve, keccak, multiexp, random_scalar
from themis_client.crypto.derive import derive_scalar
from themis_client.crypto.encoding import Reader, pack
from themis_client.crypto.generators import slot_bases
from themis_client.crypto.signing import (
    SECP256K1_ORDER,
    SIGNATURE_BYTES,
    SigningKey,
    typed_digest,
    verify_signature,
)
from themis_client.crypto.transcript import Domain
from themis_client.errors import InputError, StateError
from themis_client.planning.catalog import Catalog
from themis_client.planning.limits import MAX_INTERACTIONS, MAX_PER_AD, MAX_PRICE, trim_counts
from themis_client.planning.plan import CampaignPlan, plan_campaigns
from themis_client.proofs import decryption, signed_claim
from themis_client.proofs.claim import ClaimStatement
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.payment import Aggregate, RewardStatement
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.roles.wallet.claims.proving import build_claim
from themis_client.roles.wallet.keys import PayoutKeys
from themis_client.roles.wallet.state.claims import salt_of
from themis_client.storage.database import Database
from themis_client.storage.schemas import MANAGER

__all__ = ["CampaignManager", "Offer", "User", "plan_campaigns"]

_AGGREGATE_TYPE = b"Aggregate(address payout,bytes aggregate)"
# A claim escrows its key to a pool. Nobody knows this point's logarithm, so there is no tally.
_NO_POOL = hash_to_curve(b"themis/no-pool", b"")
_ANSWER_BYTES = 3 * 64 + SIGNATURE_BYTES


@dataclass(frozen=True)
class Offer:
    """What a manager publishes. `manager` is the address of its signing key for this campaign."""

    manager: str
    catalog: Catalog
    unit: int
    max_per_ad: int
    max_interactions: int
    max_price: int

    def to_bytes(self) -> bytes:
        """A versioned JSON document."""
        fields = {**vars(self), "catalog": self.catalog.to_bytes().decode()}
        return encode_document("offer", 1, **fields)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Offer":
        """Raises DecodeError unless it is an offer within the protocol's limits."""
        with decode_document(data, "offer", 1) as d:
            limits = [int(d[name]) for name in ("max_per_ad", "max_interactions", "max_price")]
            highest = MAX_PER_AD, MAX_INTERACTIONS, MAX_PRICE
            if not all(1 <= value <= top for value, top in zip(limits, highest, strict=True)):
                raise ValueError
            catalog = Catalog.from_bytes(d["catalog"].encode())
            return cls(checksum(d["manager"]), catalog, int(d["unit"]), *limits)


class CampaignManager:
    """The trusted server of the paper's centralized design, which runs one campaign.

    `period` tells apart campaigns with the same plan. `path` keeps its key and its record.
    """

    def __init__(
        self, plan: CampaignPlan, period: str = "", path: str | Path | None = None
    ) -> None:
        self._db = Database(path, MANAGER)
        with self._db.transaction():
            if not self._db.execute("SELECT 1 FROM manager"):
                self._db.execute("INSERT INTO manager VALUES (?)", secrets.token_bytes(32))
            ((secret,),) = self._db.execute("SELECT secret FROM manager")
        limits = plan.max_per_ad, plan.max_interactions, plan.max_price
        campaign = keccak(pack(plan.catalog.hash, plan.unit, limits, plan.prices, period.encode()))
        self._key = SigningKey(
            derive_scalar(secret, "manager-key", campaign, order=SECP256K1_ORDER)
        )
        self.offer = Offer(self._key.address, plan.catalog, plan.unit, *limits)
        self._statement = _statement(self.offer)
        self._prices = plan.prices

    def compute_aggregate(self, user: str, claim: bytes) -> bytes:
        """The signed, encrypted reward, once for each `user` that the caller has authenticated."""
        s, key = self._statement, (self.offer.manager, user)
        signed = SignedClaim.from_bytes(claim, s)
        signed_claim.verify(s, None, signed)
        m, rho = signed.proof.commitments, random_scalar()
        c = multiexp(slot_bases(s.slots), self._prices) + G * rho
        aggregate = Aggregate(m.key, c, multiexp(m.ciphertexts, self._prices) + m.key * rho)
        answer = pack(aggregate, self._key.sign(_digest(s, m.payout, aggregate)))
        insert = "INSERT INTO claims VALUES (?, ?, ?, ?, ?, 0) ON CONFLICT DO NOTHING"
        self._db.execute(insert, *key, signed.digest, m.payout, answer)
        rows = self._db.execute(
            'SELECT digest, answer FROM claims WHERE campaign = ? AND "user" = ?', *key
        )
        if not rows or rows[0][0] != signed.digest:
            raise StateError("This user or address has had a claim evaluated. Send that one again.")
        return bytes(rows[0][1])

    def pay(self, request: bytes) -> tuple[str, int]:
        """Verify a payment request and mark it paid. Returns the user and the base units due."""
        opened, answer = Complaint.from_bytes(request[:-_ANSWER_BYTES]), request[-_ANSWER_BYTES:]
        decryption.verify(_open_answer(self._statement, opened.payout, answer), opened)
        rows = self._db.execute(
            "UPDATE claims SET paid = 1 WHERE campaign = ? AND payout = ? AND paid = 0 "
            'RETURNING "user"',
            self.offer.manager,
            opened.payout,
        )
        if not rows:
            raise StateError("This claim has been paid. There is nothing to repeat.")
        return rows[0][0], opened.reward * self.offer.unit

    def close(self) -> None:
        """Close its database."""
        self._db.close()


class User:
    """One user's claim. `counts` are by (ad, event); `carried_over` is what did not fit."""

    def __init__(self, offer: Offer, counts: Mapping[tuple[str, str], int]) -> None:
        if not all(type(count) is int and count >= 0 for count in counts.values()):
            raise InputError("A count is a whole number, zero or more.")
        self._offer, self._statement = offer, _statement(offer)
        self._keys = PayoutKeys(secrets.token_bytes(32), self._statement.domain)
        slots = [(slot.ad, slot.event) for slot in offer.catalog.slots]
        wanted = [counts.get(slot, 0) for slot in slots]
        taken = trim_counts(wanted, offer.max_per_ad, offer.max_interactions)
        self.carried_over = dict(Counter(counts) - Counter(dict(zip(slots, taken, strict=True))))
        self.claim = build_claim(self._statement, self._keys, taken, IDENTITY)

    def payment_request(self, answer: bytes) -> bytes:
        """Check the manager's signature, decrypt, and state the reward with a proof."""
        s = _open_answer(self._statement, self._keys.address, answer)
        key = self._keys.claim_key(salt_of(self.claim))
        reward = s.aggregate.decrypt(key, self._offer.max_interactions * self._offer.max_price)
        return decryption.complain(s, reward, key, self._keys.signer).to_bytes() + answer


def _statement(offer: Offer) -> ClaimStatement:
    limits = len(offer.catalog.slots), offer.max_per_ad, offer.max_interactions
    return ClaimStatement(
        Domain(0, offer.manager), keccak(offer.to_bytes()), *limits, _NO_POOL, IDENTITY
    )


def _digest(s: ClaimStatement, payout: str, aggregate: Aggregate) -> bytes:
    return typed_digest(s.domain, _AGGREGATE_TYPE, payout, keccak(aggregate.to_bytes()))


def _open_answer(s: ClaimStatement, payout: str, answer: bytes) -> RewardStatement:
    with Reader(answer, "signed aggregate") as r:
        aggregate, signature = Aggregate(*r.points(3)), r.take(SIGNATURE_BYTES)
    verify_signature(s.domain.address, _digest(s, payout, aggregate), signature)
    return RewardStatement(s.domain, s.parameters, payout, aggregate)
