"""An advertiser's unattended work: a deposit, a top-up, a refund and a report in each period."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from themis_client.common.amounts import format_amount
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase
from themis_client.errors import InputError, UntrustedError
from themis_client.planning.plan import Order
from themis_client.protocol.agenda import moment
from themis_client.protocol.messages import ListingService
from themis_client.roles.advertiser.advertiser import Advertiser, AdvertiserLimits
from themis_client.services.tasks import Tasks, log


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
class _Period:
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
class StandingOrder:
    """Its progress is on chain and in `folder`, so running it again resumes it.

    `orders` is called before each deposit. `report` writes a period's files, given their stem.
    Refunds go to the vault address `to_wallet` if there is one, and else to `recipient`.
    """

    advertiser: Advertiser
    facilitator: ListingService
    orders: Callable[[], Sequence[Order]]
    folder: Path
    report: Callable[[Listing, Path], None]
    limits: AdvertiserLimits = field(default_factory=AdvertiserLimits)
    spending: SpendingLimits = field(default_factory=SpendingLimits)
    recipient: str | None = None
    to_wallet: str | None = None
    _periods: dict[str, _Period | None] = field(default_factory=dict, init=False)
    _said: set[str] = field(default_factory=set, init=False)

    def step(self, tasks: Tasks) -> None:
        """Do what is due in each period. Saved listings keep it going without the service."""
        if not self._periods:
            for path in sorted(self.folder.glob("*.listing.json")):
                tasks.attempt(path.name, partial(self._learn_file, path))
        tasks.attempt("fetching listings", partial(self._fetch, tasks))
        for period in sorted(self._own(), key=lambda period: period.claim_by):
            if not period.done:
                tasks.attempt(f"period {period.name}", partial(self._serve, period))

    def _fetch(self, tasks: Tasks) -> None:
        for number, listing in enumerate(self.facilitator.listings()):
            tasks.attempt(f"listing {number}", partial(self._learn, listing))

    def _learn_file(self, path: Path) -> None:
        self._learn(Listing.load(path))

    def _own(self) -> list[_Period]:
        return [period for period in self._periods.values() if period]

    def _learn(self, listing: Listing) -> None:
        key = " ".join(f"{part.chain_id}:{part.campaign}" for part in listing.parts)
        if key in self._periods:
            return
        try:
            period = _Period(listing, [c for c, _ in self.advertiser.campaigns(listing)])
        except InputError:
            self._periods[key] = None
            if any(
                c.phase() == Phase.SETUP for c, _ in listing.resolve(self.advertiser.deployment)
            ):
                log.warning("the new listing %s has none of your ads: ask its facilitator why", key)
            return
        listing.save(self.folder / f"{period.name}.listing.json")
        self._periods[key] = period

    def _serve(self, period: _Period) -> None:
        phases = {campaign: campaign.phase() for campaign in period.campaigns}
        if any(p == Phase.SETUP and not c.cannot_open() for c, p in phases.items()):
            self._deposit(period)
        for campaign, phase in phases.items():
            if phase == Phase.BILLING:
                self._pay_overrun(period, campaign)
            elif phase == Phase.FAILED:
                self._limit_the_loss(period, campaign)
            elif phase == Phase.SETUP and campaign.cannot_open() and self._paid(campaign):
                self.advertiser.keeper.step(campaign)
            if campaign.has_ended(phase):
                self._take_refund(period, campaign, phase)
        if all(c.has_ended(c.confirmed_phase()) and c.has_ended(p) for c, p in phases.items()):
            stem = self.folder / period.name
            if any(c.counts() for c in phases) and not stem.with_suffix(".html").exists():
                self.report(period.listing, stem)
                log.info("period %s: wrote its report", period.name)
            period.done = True

    def _deposit(self, period: _Period) -> None:
        unpaid = [c for c in period.campaigns if not self._paid(c) and not c.cannot_open()]
        if not unpaid or not all(campaign.policy.is_frozen() for campaign in unpaid):
            return
        for other in self._own():
            is_near = abs(other.claim_by - period.claim_by) < self.spending.min_period
            if other is not period and is_near and any(map(self._at_stake, other.campaigns)):
                raise UntrustedError(
                    f"It is not paid for, since period {other.name} is and ends at nearly the same "
                    "time. If periods are meant to be that short, lower the minimum period."
                )
        bookings = [c.bookings[self.advertiser.index(c)] for c in unpaid]
        if (amount := sum(b.budget + b.fee for b in bookings)) > self._room(amount):
            raise UntrustedError("It is not paid for: that would pass the limit on the total.")
        if self.advertiser.deposit(period.listing, self.orders(), self.limits):
            log.info("period %s: deposited %s tokens", period.name, self._tokens(amount))

    def _pay_overrun(self, period: _Period, campaign: Campaign) -> None:
        advertiser, schedule, now = self.advertiser, campaign.terms.schedule, campaign.chain.now()
        # The facilitator pays the gas for the bill, unless it takes too long.
        if not campaign.account(advertiser.index(campaign)).billed and now > schedule.shares_by:
            advertiser.post_bill(campaign)
        if now > schedule.top_up_by or not (short := advertiser.shortfall(campaign)):
            return
        accounts = [c.account(advertiser.index(c)) for c in period.campaigns]
        limit = self.spending.max_top_up
        limit = sum(account.budget for account in accounts) // 10 if limit is None else limit
        amount = self._room(min(short, limit - sum(account.top_up for account in accounts)))
        if amount > 0:
            advertiser.top_up(campaign, amount)
            log.info("period %s: topped up", period.name)
        if amount < short:
            self._warn_once(
                f"period {period.name}: the overrun is above your limits. Unless you run `themis "
                f"advertiser top-up` by {moment(schedule.top_up_by)}, a programme leaves you out"
            )

    def _limit_the_loss(self, period: _Period, campaign: Campaign) -> None:
        """Opening the bill shows it to everyone, so that is the advertiser's own choice."""
        by = campaign.fund.complain_by()
        if campaign.chain.now() > by:
            self.advertiser.keeper.step(campaign)
        elif campaign.counts():
            self._warn_once(
                f"period {period.name} has failed. To be charged no more than your bill, run "
                f"`themis advertiser claim-insufficient-refund` by {moment(by)}"
            )

    def _take_refund(self, period: _Period, campaign: Campaign, phase: Phase) -> None:
        if self.to_wallet and phase == Phase.SETTLED:
            taken = self.advertiser.transfer_refund(campaign, self.to_wallet)
        else:
            taken = self.advertiser.withdraw(campaign, self.recipient)
        if taken:  # The amount would give the bill away.
            log.info("period %s: took the refund", period.name)

    def _paid(self, campaign: Campaign) -> int:
        account = campaign.account(self.advertiser.index(campaign))
        return (account.budget + account.fee) * account.deposited + account.top_up

    def _at_stake(self, campaign: Campaign) -> int:
        return 0 if campaign.cannot_open() else self._paid(campaign)

    def _room(self, amount: int) -> int:
        """As much of the amount as the limit on the total leaves."""
        if self.spending.max_total is None:
            return amount
        paid = sum(self._at_stake(c) for period in self._own() for c in period.campaigns)
        return min(amount, self.spending.max_total - paid)

    def _tokens(self, amount: int) -> str:
        return format_amount(amount, self.advertiser.deployment.decimals)

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)
