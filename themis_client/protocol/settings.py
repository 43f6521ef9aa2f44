"""A facilitator's choices for a new campaign."""

from dataclasses import dataclass
from typing import Literal, get_args

from themis_client.common.durations import format_duration
from themis_client.contracts.terms import Schedule, Windows
from themis_client.errors import InputError
from themis_client.planning import limits

_HOUR, _DAY = 3_600, 86_400
_MAX_SECONDS = 3_650 * _DAY
MAX_POOL_SIZE = 32
Lane = Literal["direct", "folded"]


@dataclass(frozen=True, kw_only=True)
class CampaignSettings:
    """What a facilitator chooses for a campaign, beside its ads.

    Fees are in basis points of each budget, and paid on top of it. Windows are in seconds.
    """

    issuer: str | None = None
    sealed: bool = True
    max_slots: int = limits.MAX_SLOTS
    max_per_ad: int = limits.DEFAULT_MAX_PER_AD
    max_interactions: int | None = None
    min_claims: int = 10
    max_claims: int = 10_000
    pool_size: int = 5
    threshold: int = 3
    seed_oracle: str | None = None
    facilitator_fee_bps: int = 200
    pool_fee_bps: int = 100
    registration_window: int = _DAY
    # Each of the pool's reveal, deal and dispute windows.
    pool_window: int = _HOUR
    # From the end of the pool's windows to the deadline for opening.
    opening_window: int = _DAY
    claim_window: int = 7 * _DAY
    share_window: int = _DAY
    top_up_window: int = _DAY
    settlement_window: int = _DAY
    # A campaign of the folded lane takes direct claims too.
    lane: Lane = "direct"

    def __post_init__(self) -> None:
        if self.lane not in get_args(Lane):
            raise InputError('The lane is "direct" or "folded".')
        if self.sealed and self.issuer is None:
            raise InputError(
                "A sealed policy needs tickets. Name an issuer, or use an open policy."
            )
        if not limits.MIN_CLAIMS <= self.min_claims <= self.max_claims <= limits.MAX_CLAIMS:
            raise InputError("Choose 2 <= min_claims <= max_claims <= 16,777,216.")
        if not 3 <= 2 * self.threshold - 1 <= self.pool_size <= MAX_POOL_SIZE:
            raise InputError("Choose a threshold k of 2 or more and a pool size from 2k - 1 to 32.")
        if not (0 <= self.facilitator_fee_bps <= 10_000 and 0 <= self.pool_fee_bps <= 10_000):
            raise InputError("A fee is from 0 to 10,000 basis points.")
        for name, seconds in vars(self).items():
            if name.endswith("_window") and not 1 <= seconds <= _MAX_SECONDS:
                raise InputError(f"{name} must be from one second to ten years.")

    def check_windows(self, least: Windows, *, claims: str = "claim_window") -> None:
        """Raises InputError for a window below a registry's minimum. `claims` names that one."""
        for name, seconds, minimum in [
            ("registration_window", self.registration_window, least.registration),
            ("pool_window", self.pool_window, least.pool_step),
            (claims, self.claim_window, least.claims),
            ("share_window", self.share_window, least.shares),
            ("top_up_window", self.top_up_window, least.top_up),
            ("settlement_window", self.settlement_window, least.settlement),
        ]:
            if seconds < minimum:
                raise InputError(
                    f"{name} is {seconds:,} seconds, and the registry needs at least "
                    f"{minimum:,}. Set it to {format_duration(minimum)} or more."
                )

    def schedule(self, now: int) -> Schedule:
        """The deadlines of a campaign that is created at that time."""
        register_by = now + self.registration_window
        open_by = register_by + 3 * self.pool_window + self.opening_window
        claim_by = open_by + self.claim_window
        shares_by = claim_by + self.share_window
        top_up_by = shares_by + self.top_up_window
        settle_by = top_up_by + self.settlement_window
        return Schedule(
            register_by, self.pool_window, open_by, claim_by, shares_by, top_up_by, settle_by
        )
