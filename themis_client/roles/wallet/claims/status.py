"""Where a wallet's claim stands."""

from dataclasses import dataclass, field
from enum import StrEnum

from themis_client.contracts.campaign import Campaign
from themis_client.errors import ThemisError


class ClaimState(StrEnum):
    """The steps from a claim to its reward, and the ways in which it can end otherwise."""

    SENT = "sent"  # stored and handed to a relay, not yet confirmed on chain
    ACCEPTED = "accepted"  # on chain, and an error kept its payment from being requested
    REQUESTED = "requested"  # its payment is requested and awaits the settlement
    PAID = "paid"  # its reward has become a note
    MISSED = "missed"  # it never reached the chain, and its counts are back in the wallet
    FAILED = "failed"  # the campaign failed: only a complaint gets it paid
    COMPLAINED = "complained"  # awaits the end of the complaint window, or a withdrawal
    CLOSED = "closed"  # the campaign failed, and nothing more can be had
    UNKNOWN = "unknown"  # an error kept the wallet from finding out


@dataclass(frozen=True)
class ClaimStatus:
    """Where one of a wallet's claims stands.

    `reward` is in base units: what was paid, or until then what is due at the full rate.

    `error` is what kept this claim from its next step. `deadline` is the chain's time at which the
    state can next change for the worse: claims close, the campaign can fail, or complaints close.
    """

    campaign: Campaign
    state: ClaimState
    reward: int | None = field(default=None, repr=False)
    error: ThemisError | None = None
    deadline: int | None = None
