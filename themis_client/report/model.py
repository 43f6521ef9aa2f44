"""What a report shows. Amounts are in token base units."""

from dataclasses import dataclass, replace
from typing import Literal

from themis_client.errors import InputError


@dataclass(frozen=True)
class AdRow:
    """One ad. A count of None means no such slot; a reward of None is not to be shown."""

    ad: str
    advertiser: str
    title: str
    views: int | None
    clicks: int | None
    view_reward: int | None
    click_reward: int | None

    @property
    def spent(self) -> int | None:
        """What the ad's events cost, or None if one of its rewards is not shown."""
        total = 0
        for count, reward in ((self.views, self.view_reward), (self.clicks, self.click_reward)):
            if count is not None:
                if reward is None:
                    return None
                total += count * reward
        return total


@dataclass(frozen=True)
class Account:
    """One advertiser's money, added up over the campaigns of the report."""

    advertiser: str
    budget: int
    top_up: int
    spent: int
    fee_paid: int
    fee_returned: int
    refund: int


@dataclass(frozen=True)
class TimelineEntry:
    """A step of the campaign at the address `campaign`. `timestamp` is in Unix seconds."""

    campaign: str
    label: str
    timestamp: int
    block: int


@dataclass(frozen=True)
class CheckResult:
    """One audit check of the campaign at the address `campaign`."""

    campaign: str
    name: str
    status: Literal["passed", "failed", "unchecked"]
    detail: str


@dataclass(frozen=True)
class CampaignSummary:
    """One campaign: the whole catalog, or one part of a catalog that was split.

    `capture_chance` is that of ten colluders holding enough of its pool's seats to read claims.
    """

    address: str
    chain_id: int
    phase: str
    policy: str
    claims: int
    capture_chance: float | None = None


@dataclass(frozen=True)
class Report:
    """A report for one advertiser or, where `advertiser` is None, for all of them."""

    title: str
    campaigns: tuple[CampaignSummary, ...]
    advertiser: str | None
    ads: tuple[AdRow, ...]
    accounts: tuple[Account, ...]
    timeline: tuple[TimelineEntry, ...]
    checks: tuple[CheckResult, ...]
    decimals: int = 18
    symbol: str = "tokens"

    def without_rivals(self) -> "Report":
        """Drop other advertisers' rows. Every writer calls this, whatever it was handed."""
        if self.advertiser is None:
            return self
        ads = tuple(row for row in self.ads if row.advertiser == self.advertiser)
        accounts = tuple(row for row in self.accounts if row.advertiser == self.advertiser)
        if (self.ads or self.accounts) and not (ads or accounts):
            raise InputError(f"the report has nothing for {self.advertiser!r}; check the name")
        return replace(self, ads=ads, accounts=accounts)
