"""Tickets: blind BLS signatures on (chain, campaign, kind, address).

See docs/wire-format.md, "Tickets".
"""

from collections.abc import Sequence
from enum import IntEnum

from themis_client.crypto.curve import (
    G2,
    ORDER,
    G2Point,
    Point,
    hash_to_curve,
    multiexp,
    random_scalar,
)
from themis_client.crypto.curve import pairing_product_is_one as _pairs_to_one
from themis_client.crypto.encoding import pack
from themis_client.crypto.transcript import Domain
from themis_client.errors import ProofError


class TicketKind(IntEnum):
    """What a ticket allows: one claim, or one candidacy for the pool."""

    CLAIM = 0
    POOL = 1


def message(campaign: Domain, kind: TicketKind, holder: str) -> Point:
    return hash_to_curve(b"themis/ticket", pack(campaign, kind, holder))


def unblind(signed: Point, blinding: int) -> Point:
    """The issuer signed blinding·message."""
    return signed * pow(blinding, -1, ORDER)


def verify(key: G2Point, signed: Point, ticket: Point) -> None:
    if key.is_identity or not _pairs_to_one([(ticket, G2), (-signed, key)]):
        raise ProofError(
            "The ticket is not the issuer's signature for this address, campaign and kind."
        )


def verify_all(key: G2Point, signed: Sequence[Point], tickets: Sequence[Point]) -> None:
    """One pairing check, of sums under secret weights. The first needs none."""
    weights = [random_scalar() if i else 1 for i in range(len(tickets))]
    verify(key, multiexp(signed, weights), multiexp(tickets, weights))
