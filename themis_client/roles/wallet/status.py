"""Where a wallet's claim stands."""

from dataclasses import dataclass, field
from enum import StrEnum

from themis_client.chain.campaign import Campaign


class ClaimState(StrEnum):
    SENT = "sent"  # stored and handed to a relay, not yet confirmed on chain
    REQUESTED = "requested"  # its payment is requested and awaits the settlement
    PAID = "paid"  # its reward has become a note
    MISSED = "missed"  # it never reached the chain, and its counts are back in the wallet
    FAILED = "failed"  # the campaign failed: only a complaint gets it paid
    COMPLAINED = "complained"  # awaits the end of the complaint window, or a withdrawal
    CLOSED = "closed"  # the campaign failed, and nothing more can be had


@dataclass(frozen=True)
class ClaimStatus:
    """`reward` is in base units: what was paid, or until then what is due at the full rate."""

    campaign: Campaign
    state: ClaimState
    reward: int | None = field(default=None, repr=False)
