"""The deposits and top-ups of a standing order, each within the advertiser's limits."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from themis_client.chain.records import Call
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase
from themis_client.errors import InputError, NotYetError, UntrustedError
from themis_client.protocol.agenda import moment
from themis_client.roles.advertiser.advertiser import Advertiser
from themis_client.services.daemons.spending_ledger import SpendingLedger


@dataclass(frozen=True, kw_only=True)
class SpendingLimits:
    """What may be paid with nobody watching. Amounts are in base units.

    `max_top_up` holds for one period, and is by default a tenth of its budget. Periods whose claims
    close less than `min_period` seconds apart are not both paid for. `max_total` bounds all the
    deposits and top-ups of the facilitator's listings that were not cancelled.
    """

    max_top_up: int | None = None
    min_period: int = 86_400
    max_total: int | None = None


@dataclass
class Period:
    """A listing, and those of its campaigns that have the advertiser's ads."""

    listing: Listing
    campaigns: list[Campaign]
    done: bool = False

    @property
    def claim_by(self) -> int:
        return min(campaign.terms.schedule.claim_by for campaign in self.campaigns)

    @property
    def name(self) -> str:
        return f"{moment(self.claim_by)[:10]}-{self.listing.parts[0].campaign[2:10]}"


@dataclass(repr=False)
class LimitedPayer:
    """Pays through the ledger. `uncounted` names periods that may hold money which it lacks."""

    advertiser: Advertiser
    ledger: SpendingLedger
    limits: SpendingLimits
    uncounted: list[str] = field(default_factory=list)

    def held_by(self, campaign: Campaign) -> int:
        """What the chain shows of its money. A node that lags shows no deposit, so once the
        opening is past, the deposit counts until the campaign is seen to be cancelled."""
        account = campaign.account(self.advertiser.index(campaign))
        is_late = campaign.chain.now() > campaign.terms.schedule.open_by
        return self._deposit(campaign) * (account.deposited or is_late) + account.top_up

    def count(self, campaign: Campaign) -> None:
        """Bring the campaign's entry up to date."""
        phase = campaign.confirmed_phase()
        if phase == Phase.CANCELLED and campaign.cannot_open() and not campaign.claim_count():
            self.ledger.mark(campaign, "cancelled")  # It frees money, so one answer is not enough.
            return
        if phase not in (Phase.SETUP, Phase.CANCELLED):
            self.ledger.mark(campaign, "opened")
        self.ledger.raise_to(campaign, self.held_by(campaign))

    def check_deposits(self, period: Period, unpaid: list[Campaign]) -> None:
        """Raises UntrustedError unless the limits leave room for all of these."""
        entries, own = self.ledger.entries(), {campaign.domain for campaign in period.campaigns}
        for domain, other in entries.items():
            is_near = abs(other.claim_by - period.claim_by) < self.limits.min_period
            if domain not in own and is_near and other.amount:
                raise UntrustedError(
                    f"It is not paid for, since period {other.period} is and ends at nearly the "
                    "same time. If periods are meant to be that short, lower the minimum period."
                )
        amount = sum(self._deposit(c) for c in unpaid if not entries[c.domain].amount)
        if amount and amount > self._room(amount):
            raise UntrustedError("It is not paid for: that would pass the limit on the total.")

    def deposit(self, period: Period, campaign: Campaign) -> int:
        """Returns the amount."""
        amount = self._deposit(campaign)

        def check() -> int:
            self.check_deposits(period, [campaign])
            return amount

        call = campaign.fund.store_funds_call(self.advertiser.index(campaign))
        self._pay(campaign, call, amount, check)
        return amount

    def top_up(self, period: Period, campaign: Campaign) -> tuple[int, int]:
        """Pay as much of the shortfall as the limits allow. Returns that, and what is left."""
        a = self.advertiser.index(campaign)
        account = campaign.account(a)
        self.ledger.raise_to(campaign, self._deposit(campaign) + account.top_up)
        allowed = partial(self._allowed_top_up, period, campaign, account.shortfall)

        def check() -> int:
            if allowed() < amount:
                raise NotYetError("Another process has paid meanwhile. The limits are read again.")
            return self.ledger.amount(campaign) + amount

        if amount := allowed():
            self._pay(campaign, campaign.fund.top_up_call(a, amount), amount, check)
        return amount, max(account.shortfall - self._topped_up(campaign), 0)

    def _pay(self, campaign: Campaign, call: Call, amount: int, check: Callable[[], int]) -> None:
        if not self.advertiser.pays_itself:
            raise InputError(f"Only {self.advertiser.address} can pay. Follow with its key.")
        self.ledger.pay(campaign, call, amount, check)

    def _allowed_top_up(self, period: Period, campaign: Campaign, shortfall: int) -> int:
        limit = self.limits.max_top_up
        if limit is None:
            limit = sum(c.bookings[self.advertiser.index(c)].budget for c in period.campaigns) // 10
        left = limit - sum(map(self._topped_up, period.campaigns))
        amount = min(shortfall - self._topped_up(campaign), left)
        return max(self._room(amount), 0) if amount > 0 else 0

    def _topped_up(self, campaign: Campaign) -> int:
        return max(self.ledger.amount(campaign) - self._deposit(campaign), 0)

    def _deposit(self, campaign: Campaign) -> int:
        booking = campaign.bookings[self.advertiser.index(campaign)]
        return booking.budget + booking.fee

    def _room(self, amount: int) -> int:
        """As much of the amount as the limit on the total leaves."""
        if self.limits.max_total is None:
            return amount
        if self.uncounted:
            raise NotYetError(
                f"Nothing is paid while {self.uncounted[0]} cannot be read, since it may count "
                "toward the limit on the total. Have it mended, or follow without that limit."
            )
        paid = sum(entry.amount for entry in self.ledger.entries().values())
        return min(amount, self.limits.max_total - paid)
