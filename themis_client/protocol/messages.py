"""What wallets hand to a relay. None of it depends on who sends it to the chain."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import partial
from typing import Protocol, runtime_checkable

from themis_client.chain.connection import Chain
from themis_client.chain.records import Call
from themis_client.chain.transport.cache import uncached
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing
from themis_client.crypto.curve import Point
from themis_client.crypto.encoding import Message, Reader, coordinates
from themis_client.crypto.signing import SIGNATURE_BYTES, SigningKey, typed_digest
from themis_client.crypto.transcript import Domain
from themis_client.errors import InputError, ServiceError
from themis_client.planning.gas import WITHDRAWAL_CAP, join_split_cap
from themis_client.proofs.decryption import Complaint
from themis_client.proofs.join_split import JoinSplit
from themis_client.proofs.opening import FoldedComplaint
from themis_client.proofs.payment import PaymentRequest
from themis_client.protocol.summaries import split_claim

_WITHDRAWAL_TYPE = b"Withdrawal(address owner,address recipient)"


class TooLargeError(ServiceError, InputError):
    """A service, or the proxy in front of it, refuses a request for its size."""


class Kind(StrEnum):
    """The kinds of message that a relay takes."""

    CLAIM = "claim"
    PAYMENT_REQUEST = "payment-request"
    RELEASE = "release"
    COMPLAINT = "complaint"
    FOLDED_COMPLAINT = "folded-complaint"
    WITHDRAWAL = "withdrawal"
    JOIN_SPLIT = "join-split"


@dataclass(frozen=True)
class Envelope:
    """A message for a relay: its kind, its target and its bytes.

    `address` is the vault's for a join-split, and otherwise the campaign's.
    """

    kind: Kind
    chain_id: int
    address: str
    payload: bytes = field(repr=False)

    @classmethod
    def to(cls, target: Domain, kind: Kind, payload: bytes) -> "Envelope":
        """Address a payload to a campaign or a vault."""
        return cls(kind, target.chain_id, target.address, payload)


class Relay(Protocol):
    """A `FacilitatorClient`, or a `Relayer`, `Facilitator` or `Validator` in this process."""

    def submit(self, envelope: Envelope) -> object:
        """Get the message on chain, now or soon. Submitting it again is harmless."""


class ListingService(Relay, Protocol):
    """A `FacilitatorClient`, or a `Facilitator` or `Validator` in this process."""

    def listings(self) -> list[Listing]:
        """All that it serves, oldest first."""


def listing_loaders(service: object, *, live: bool = False) -> dict[int, Callable[[], Listing]]:
    """A service's listings by number, to be fetched one by one where it can do that."""
    each = getattr(service, "listing_loaders", None)
    # A subclass or wrapper may have its own way to list them, which must not be bypassed.
    own = (names for owner in (service, *type(service).__mro__) if (names := _listers(owner)))
    if each and "listing_loaders" in next(own, {"listing_loaders"}):
        return dict(each(live=live))
    read = (live and getattr(service, "live_listings", None)) or getattr(service, "listings", list)
    listings: list[Listing] = read()
    return {number: partial(listings.__getitem__, number) for number in range(len(listings))}


def _listers(owner: object) -> set[str]:
    return {"listing_loaders", "listings", "live_listings"} & set(getattr(owner, "__dict__", ()))


@runtime_checkable
class QueueingRelay(Relay, Protocol):
    """A relay in this process that only queues, as a `Facilitator` does."""

    def waiting_count(self) -> int: ...

    def flush(self) -> object: ...


@uncached()
def hand_over(relay: Relay, envelope: Envelope) -> None:
    """A relay may read and send through the caller's own connection, and must see it as it is."""
    relay.submit(envelope)


def submit_now(relay: Relay, envelope: Envelope) -> None:
    """For a caller that waits for the result: nothing else may be emptying the relay's queue."""
    relay.submit(envelope)
    if isinstance(relay, QueueingRelay):
        relay.flush()


@dataclass(frozen=True)
class Release(Message):
    """Asks a settled fund to mint the note of one queued payment."""

    payout: str
    commitment: Point

    @classmethod
    def from_bytes(cls, data: bytes) -> "Release":
        with Reader(data, "release") as r:
            return cls(r.address(), r.point())


@dataclass(frozen=True)
class Withdrawal(Message):
    """Plain tokens out of a fund, for an owner without gas."""

    owner: str
    recipient: str
    signature: bytes

    @classmethod
    def sign(cls, fund: Domain, key: SigningKey, recipient: str) -> "Withdrawal":
        digest = typed_digest(fund, _WITHDRAWAL_TYPE, key.address, recipient)
        return cls(key.address, recipient, key.sign(digest))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Withdrawal":
        with Reader(data, "withdrawal") as r:
            return cls(r.address(), r.address(), r.take(SIGNATURE_BYTES))


def to_call(deployment: Deployment, envelope: Envelope) -> tuple[Chain, Call]:
    """The transaction that carries a message by itself. One that runs foreign code is capped."""
    kind, data = envelope.kind, envelope.payload
    if kind == Kind.JOIN_SPLIT:
        vault, split = (
            deployment.vault(envelope.address, envelope.chain_id),
            JoinSplit.from_bytes(data),
        )
        if split.operation.amount_in:
            raise InputError("A deposit cannot be relayed. Send it from the paying account.")
        op, call = split.operation, vault.join_split_call(split)
        return vault.chain, replace(call, gas_cap=join_split_cap(len(op.inputs), len(op.outputs)))

    campaign = deployment.campaign(envelope.address, envelope.chain_id)
    policy, fund = campaign.policy, campaign.fund
    if kind == Kind.CLAIM:
        if campaign.terms.sealed:
            raise InputError("A sealed campaign's claims go to its facilitator or a validator.")
        call = policy.compute_aggregate_call([(split_claim(campaign, data)[0], b"")])
    elif kind == Kind.PAYMENT_REQUEST:
        call = policy.payment_request_call(PaymentRequest.from_bytes(data))
    elif kind == Kind.RELEASE:
        release = Release.from_bytes(data)
        call = fund.release_call([(release.payout, coordinates(release.commitment))])
    elif kind == Kind.COMPLAINT:
        call = fund.raise_complaint_call(Complaint.from_bytes(data))
    elif kind == Kind.FOLDED_COMPLAINT:
        call = fund.raise_folded_complaint_call(FoldedComplaint.from_bytes(data))
    else:
        w = Withdrawal.from_bytes(data)
        call = fund.withdraw_for_call(w.owner, w.recipient, w.signature)
        call = replace(call, gas_cap=WITHDRAWAL_CAP)
    return campaign.chain, call
