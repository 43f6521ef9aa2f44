"""What a facilitator publishes: the campaigns that one catalog was split into."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from themis_client.chain.abi import checksum
from themis_client.common.documents import (
    decode_document,
    encode_document,
    read_document,
)
from themis_client.common.nesting import check_nesting
from themis_client.common.saving import save
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.errors import InputError, UntrustedError
from themis_client.planning.catalog import Catalog, Slot, encode_slot

FORMAT_VERSION = 1
# A part without its slots, and room for pacing to add a share.
_PART_BYTES = 300
# Optional, and older readers pass them over.
_LIMITS = ("max_per_ad", "max_interactions")


@dataclass(frozen=True)
class Part:
    """One campaign of a listing, with its catalog.

    It repeats two of its campaign's limits, so that a wallet can choose ads without a node.
    """

    chain_id: int
    campaign: str
    catalog: Catalog
    max_per_ad: int | None = field(default=None, compare=False)
    max_interactions: int | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Listing:
    """The campaigns of one period, each with its catalog.

    It needs no trust: `resolve` checks all of it against the chain.
    """

    parts: tuple[Part, ...]

    def to_bytes(self) -> bytes:
        """A versioned JSON document."""
        parts = [
            {
                "chain_id": p.chain_id,
                "campaign": p.campaign,
                "catalog": p.catalog.to_bytes().decode(),
                **{name: limit for name in _LIMITS if (limit := getattr(p, name))},
            }
            for p in self.parts
        ]
        return encode_document("listing", FORMAT_VERSION, parts=parts)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Listing":
        """Raises DecodeError unless it is a valid listing."""
        with decode_document(data, "listing", FORMAT_VERSION) as document:
            return cls(
                tuple(
                    Part(
                        int(part["chain_id"]),
                        checksum(part["campaign"]),
                        _read_catalog(part["catalog"]),
                        *(int(part[name]) if name in part else None for name in _LIMITS),
                    )
                    for part in document["parts"]
                )
            )

    @classmethod
    def load(cls, path: str | Path) -> "Listing":
        """Read a file that `save` wrote."""
        return cls.from_bytes(read_document(path))

    def save(self, path: str | Path) -> None:
        """Write a file, replacing any in one step."""
        save(path, self.to_bytes())

    def resolve(self, deployment: Deployment) -> list[tuple[Campaign, Catalog]]:
        """Each part's campaign and catalog, once the chain shows that the listing is whole."""
        if not self.parts:
            raise UntrustedError("The listing names no campaign. Fetch it again.")
        resolved = [(deployment.campaign(p.campaign, p.chain_id), p.catalog) for p in self.parts]
        first = resolved[0][0]
        for number, (campaign, catalog) in enumerate(resolved):
            terms = campaign.terms
            slot_counts = tuple(booking.slots for booking in campaign.bookings)
            if terms.catalog_hash != catalog.hash or slot_counts != catalog.slot_counts:
                raise UntrustedError(
                    f"The catalog is not the one that campaign {campaign.address} was created "
                    "with. Fetch the listing again."
                )
            if any(
                getattr(self.parts[number], n) not in (None, getattr(terms, n)) for n in _LIMITS
            ):
                raise UntrustedError("The listing misstates a campaign's limits. Fetch it again.")
            place = terms.series, campaign.facilitator, terms.part, terms.parts
            if place != (first.terms.series, first.facilitator, number, len(resolved)):
                raise UntrustedError(
                    "The listing does not hold all parts of one catalog in order. Fetch it again."
                )
        return resolved


def listed_bytes(slots: Iterable[Slot]) -> int:
    """The most that these slots add to a listing, even with a part for each."""
    texts = (json.dumps(encode_slot(slot), ensure_ascii=False) for slot in slots)
    return sum(len(json.dumps(text)) + _PART_BYTES for text in texts)


def _read_catalog(text: str) -> Catalog:
    check_nesting(text)
    return Catalog.from_bytes(text.encode())


def require_listing(listing: object) -> Listing:
    """For public methods, which are easily handed the `listing` of a report that has none."""
    if listing is None:
        raise InputError(
            "The listing is None. `sync` gives none until a period that the wallet trusts takes "
            "claims, and its notices say why. Check `report.listing` before you use it."
        )
    if not isinstance(listing, Listing):
        raise InputError(
            f"Pass a Listing, not a {type(listing).__name__}. Get one from a facilitator, or "
            "with `Listing.load`."
        )
    return listing
