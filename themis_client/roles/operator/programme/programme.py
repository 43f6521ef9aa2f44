"""A facilitator's standing plan: one listing a period, from a folder of proposals."""

from dataclasses import dataclass, replace
from pathlib import Path

from themis_client.contracts.terms import Windows
from themis_client.errors import InputError
from themis_client.protocol.settings import CampaignSettings

# With a threshold of 11, ten colluders never hold enough seats, however few candidates there are.
POOL_SIZE, THRESHOLD = 21, 11
_MAX_PERIOD = 366 * 86_400
# A creation takes a while, and the chain's clock runs meanwhile.
_MAX_SLACK = 3_600


@dataclass(frozen=True, kw_only=True)
class Programme:
    """A facilitator's plan to create one listing in every period.

    `period` is in seconds, and takes the place of the settings' `claim_window`.

    `name` tells apart several programmes of one facilitator. A new name starts anew.
    """

    period: int
    proposals: Path
    settings: CampaignSettings
    name: str = ""

    def __post_init__(self) -> None:
        if not 1 <= self.period <= _MAX_PERIOD:
            raise InputError("A programme's period is from one second to 366 days.")

    @property
    def lead(self) -> int:
        """From a campaign's creation to the deadline for opening it."""
        return self.settings.schedule(0).open_by

    def creation_time(self, last_claim_by: int) -> int:
        """Of the next period. If the period allows, a second try could still open in time."""
        tries = 2 if self.period >= 3 * self.lead else 1
        return last_claim_by - tries * self.lead - min(self.lead // 10, _MAX_SLACK)

    def claim_by(self, last_claim_by: int | None, now: int, least_window: int) -> int:
        """Whole periods after the last, and at least half a period after the opening."""
        if last_claim_by is None:
            return now + self.lead + self.period
        earliest = now + self.lead + max(self.period // 2, least_window)
        return last_claim_by + self.period * max(1, -((last_claim_by - earliest) // self.period))

    def check_windows(self, least: Windows) -> None:
        """Raises InputError for a window that the registry would refuse."""
        replace(self.settings, claim_window=self.period).check_windows(least, claims="period")
