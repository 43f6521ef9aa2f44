"""What a report shows. Amounts are in token base units."""

from dataclasses import dataclass, field, replace
from typing import Literal

from themis_client.errors import InputError


@dataclass(frozen=True)
class AdRow:
    """One ad. A count of None means no such slot; a reward of None is not to be shown.

    What was ordered is None where the chain does not hold it, as under an open policy.
    """

    ad: str
    advertiser: str
    title: str
    views: int | None
    clicks: int | None
    view_reward: int | None
    click_reward: int | None
    views_ordered: int | None = field(default=None, compare=False)
    clicks_ordered: int | None = field(default=None, compare=False)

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
    """One advertiser's money, added up over the campaigns of the report.

    `overruns` adds up those of the campaigns: one can run over while another has money left.
    """

    advertiser: str
    budget: int
    top_up: int
    spent: int
    fee_paid: int
    fee_returned: int
    refund: int
    overruns: int = field(default=0, compare=False)

    @property
    def overrun(self) -> int:
        """What was billed above the budget."""
        return max(self.overruns, self.spent - self.budget, 0)

    @property
    def unpaid(self) -> int:
        """The part of the overrun that was not topped up."""
        return max(self.overrun - self.top_up, 0)

    @property
    def cost(self) -> int:
        """All that the advertiser pays: the ads and the fees."""
        return self.spent - self.unpaid + self.fee_paid - self.fee_returned


@dataclass(frozen=True)
class Period:
    """One advertiser's totals in one listing, whose claims closed at the Unix time `ends`."""

    advertiser: str
    ends: int
    views: int | None
    clicks: int | None
    cost: int
    overrun: int


@dataclass(frozen=True)
class TimelineEntry:
    """A step of the campaign at the address `campaign`. `timestamp` is in Unix seconds."""

    campaign: str
    label: str
    timestamp: int
    block: int


@dataclass(frozen=True)
class CheckResult:
    """One audit check of the campaign at the address `campaign`.

    `empty` means that there was nothing to check, and `warning` that it passed and shows a risk.
    """

    campaign: str
    name: str
    status: Literal["passed", "failed", "unchecked"]
    detail: str
    empty: bool = False
    warning: bool = False

    @property
    def label(self) -> str:
        """The word that is shown for it: its status, `nothing` or `warning`."""
        return "nothing" if self.empty else "warning" if self.warning else self.status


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
    """A report for one advertiser or, where `advertiser` is None, for all of them.

    Claims were taken from `starts` to `ends`, in Unix seconds. `trend` has the earlier periods and
    then this one; `unread_periods` counts the earlier listings that could not be read.
    """

    title: str
    campaigns: tuple[CampaignSummary, ...]
    advertiser: str | None
    ads: tuple[AdRow, ...]
    accounts: tuple[Account, ...]
    timeline: tuple[TimelineEntry, ...]
    checks: tuple[CheckResult, ...]
    decimals: int = 18
    symbol: str = "tokens"
    starts: int | None = None
    ends: int | None = None
    trend: tuple[Period, ...] = ()
    unread_periods: int = 0

    def without_rivals(self) -> "Report":
        """Drop other advertisers' rows. Every writer calls this, whatever it was handed."""
        if self.advertiser is None:
            return self
        ads = tuple(row for row in self.ads if row.advertiser == self.advertiser)
        accounts = tuple(row for row in self.accounts if row.advertiser == self.advertiser)
        if (self.ads or self.accounts) and not (ads or accounts):
            raise InputError(f"the report has nothing for {self.advertiser!r}; check the name")
        trend = tuple(row for row in self.trend if row.advertiser == self.advertiser)
        return replace(self, ads=ads, accounts=accounts, trend=trend)
