"""One advertiser's prices: how they reach the chain, and how each holder reads them back."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.crypto import sealing
from themis_client.crypto.curve import ORDER, G
from themis_client.crypto.derive import derive_bytes, derive_scalar
from themis_client.crypto.encoding import Reader, pack
from themis_client.crypto.generators import commit_vector
from themis_client.crypto.sealing import SealingKey
from themis_client.errors import DecodeError, NotYetError, UntrustedError
from themis_client.proofs import prices as price_proof
from themis_client.proofs.bill import BillWitness
from themis_client.protocol.statements import price_statement

FORMAT_VERSION = 1
_SLOT = struct.Struct(">HQ")  # a price and its ordered impressions


@dataclass(frozen=True, repr=False)
class OpenedPolicy(BillWitness):
    """The opening of P_a and K_a. An open policy has zero blindings and no impressions."""

    impressions: Sequence[int] = ()

    def to_bytes(self) -> bytes:
        slots = map(_SLOT.pack, self.prices, self.impressions)
        return pack(FORMAT_VERSION, self.price_blinding, self.bill_blinding, slots)

    @classmethod
    def from_bytes(cls, data: bytes, slots: int) -> "OpenedPolicy":
        with Reader(data, "policy") as r:
            if r.scalar() != FORMAT_VERSION:
                raise DecodeError("The policy is of a newer format. Upgrade themis-client.")
            beta, w = r.scalars(2)
            rows = list(_SLOT.iter_unpack(r.take(_SLOT.size * slots)))
            return cls([row[0] for row in rows], beta, w, [row[1] for row in rows])


@dataclass(frozen=True)
class SealedEntry:
    """A policy as the chain's log holds it."""

    advertiser_key: bytes
    facilitator_key: bytes
    ciphertext: bytes
    sealed_keys: Sequence[bytes]  # in the order of the registry's validators


def sealing_key(account_secret: bytes) -> SealingKey:
    """A role's X25519 key. It comes from its account's key, so one keystore restores both."""
    return SealingKey(derive_bytes(account_secret, "sealing-key"))


def context(campaign: Campaign, advertiser: int) -> bytes:
    return b"themis/policy" + pack(
        campaign.domain, advertiser, campaign.bookings[advertiser].account
    )


def shared_key(own: SealingKey, other: bytes, campaign: Campaign, advertiser: int) -> bytes:
    """The key that an advertiser and the facilitator each derive."""
    both = sorted([own.public, other])
    return derive_bytes(own.exchange(other), "policy-key", context(campaign, advertiser), both)


def read_policy(
    campaign: Campaign, advertiser: int, unlock: Callable[[SealedEntry], bytes]
) -> OpenedPolicy:
    """Decrypt with the key that `unlock` finds, and check the result against P_a and K_a."""
    entry = campaign.entry(advertiser)
    if entry.slots_stored < entry.slots or (campaign.terms.sealed and entry.bill_key.is_identity):
        raise NotYetError("The facilitator has not stored this policy yet. Try again later.")
    if not campaign.terms.sealed:
        prices = campaign.policy.open_prices()[entry.first_slot : entry.first_slot + entry.slots]
        if commit_vector(prices, 0, entry.first_slot) != entry.prices:
            raise NotYetError("The node does not show all of the policy yet. Try again later.")
        return OpenedPolicy(prices, 0, 0)

    (logged,) = campaign.counted_events(
        campaign.policy, "EncryptedKeysStored", 1, advertiser=advertiser
    )
    names = "advertiserKey", "facilitatorKey", "ciphertext", "sealedKeys"
    sealed = SealedEntry(*(logged.args[name] for name in names))
    try:
        plain = sealing.decrypt(unlock(sealed), sealed.ciphertext, context(campaign, advertiser))
        policy = OpenedPolicy.from_bytes(plain, entry.slots)
    except DecodeError as error:
        raise UntrustedError(f"Policy {advertiser} of {campaign.address}: {error}") from None
    commitment = commit_vector(policy.prices, policy.price_blinding, entry.first_slot)
    if (commitment, G * policy.bill_blinding) != (entry.prices, entry.bill_key):
        raise UntrustedError(
            f"Policy {advertiser} of {campaign.address} is not what the campaign committed to. "
            "Do not deposit; ask the facilitator for a new campaign."
        )
    return policy


def open_policy_calls(campaign: Campaign, advertiser: int, prices: Sequence[int]) -> list[Call]:
    """The transactions that are still needed to store an open policy."""
    return [
        campaign.policy.store_open_policy_call(advertiser, first, page)
        for first, page in _missing_pages(campaign, advertiser, prices)
    ]


def sealed_policy_calls(
    campaign: Campaign,
    advertiser: int,
    prices: Sequence[int],
    impressions: Sequence[int],
    own: SealingKey,
    advertiser_key: bytes,
) -> list[Call]:
    """The transactions that are still needed to store a sealed policy."""
    key, bound = (
        shared_key(own, advertiser_key, campaign, advertiser),
        context(campaign, advertiser),
    )
    blindings = page_blindings(campaign, advertiser, own, advertiser_key)
    calls = []
    for first, page in _missing_pages(campaign, advertiser, prices):
        s = price_statement(campaign, advertiser, first, len(page))
        witness = price_proof.make_witness(page, s.max_price, blindings[first])
        proof = price_proof.prove(s, price_proof.commit(s, witness), witness).to_bytes()
        calls.append(campaign.policy.store_policy_call(advertiser, first, len(page), proof))

    if campaign.entry(advertiser).bill_key.is_identity:
        bill_blinding = derive_scalar(key, "bill-blinding", bound)
        policy = OpenedPolicy(prices, sum(blindings.values()) % ORDER, bill_blinding, impressions)
        aead_key = encryption_key(key)
        registry = campaign.registry
        calls.append(
            campaign.policy.store_encrypted_keys_call(
                advertiser,
                G * bill_blinding,
                advertiser_key,
                own.public,
                sealing.encrypt(aead_key, policy.to_bytes(), bound),
                [
                    sealing.seal(registry.encryption_key(v), aead_key, bound)
                    for v in registry.validators
                ],
            )
        )
    return calls


def page_blindings(
    campaign: Campaign, advertiser: int, own: SealingKey, advertiser_key: bytes
) -> dict[int, int]:
    """By each page's first slot. They are derived, so that a crash loses none."""
    key = shared_key(own, advertiser_key, campaign, advertiser)
    return {
        first: derive_scalar(key, "price-blinding", context(campaign, advertiser), first)
        for first in campaign.slots_of(advertiser)[:: price_proof.PAGE_SLOTS]
    }


def encryption_key(shared: bytes) -> bytes:
    return derive_bytes(shared, "policy-encryption")


def _missing_pages(
    campaign: Campaign, advertiser: int, prices: Sequence[int]
) -> Iterator[tuple[int, Sequence[int]]]:
    entry = campaign.entry(advertiser)
    for start in range(entry.slots_stored, entry.slots, price_proof.PAGE_SLOTS):
        yield entry.first_slot + start, prices[start : start + price_proof.PAGE_SLOTS]
