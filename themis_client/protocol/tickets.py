"""The holder's side of a blind ticket."""

from dataclasses import dataclass, field
from typing import Protocol

from themis_client.chain.transport.cache import uncached
from themis_client.contracts.campaign import Campaign
from themis_client.crypto.curve import Point
from themis_client.crypto.derive import derive_bytes, derive_scalar
from themis_client.proofs import ticket
from themis_client.proofs.ticket import TicketKind


@dataclass(frozen=True)
class TicketRequest:
    """What an issuer is asked to sign. It does not show the address that the ticket is for."""

    chain_id: int
    campaign: str
    kind: TicketKind
    blinded: bytes
    # What shows that the person is real, such as an enrolment code.
    credential: str = field(repr=False)
    # The same in all of one holder's requests to one issuer, and unrelated to its addresses.
    holder_token: bytes = field(repr=False)


class TicketSource(Protocol):
    """An `Issuer` in this process, or an `IssuerClient`."""

    def sign(self, request: TicketRequest) -> bytes:
        """The blind signature, 64 bytes."""


def obtain_ticket(
    secret: bytes,
    campaign: Campaign,
    kind: TicketKind,
    holder: str,
    source: TicketSource,
    credential: str,
) -> Point:
    """The request is derived from `secret`, so that a repeat after a crash is the same request."""
    key = campaign.ticket_key(kind)
    message = ticket.message(campaign.domain, kind, holder)
    blinding = derive_scalar(secret, "ticket-blinding", campaign.domain, kind, holder)
    request = TicketRequest(
        chain_id=campaign.domain.chain_id,
        campaign=campaign.address,
        kind=kind,
        blinded=(message * blinding).to_bytes(),
        credential=credential,
        holder_token=derive_bytes(secret, "holder-token", campaign.terms.issuer),
    )
    with uncached():
        signature = ticket.unblind(Point.from_bytes(source.sign(request)), blinding)
    # Against the key on chain: an issuer could otherwise mark a person with a key of their own.
    ticket.verify(key, message, signature)
    return signature
