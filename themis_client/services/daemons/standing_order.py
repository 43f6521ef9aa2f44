"""An advertiser's unattended work: a deposit, a top-up, a refund and a report in each period."""

from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from themis_client.common.amounts import format_amount
from themis_client.common.retrying import impatient
from themis_client.contracts.campaign import Campaign
from themis_client.contracts.listing import Listing, Part
from themis_client.contracts.terms import Phase
from themis_client.crypto.transcript import Domain
from themis_client.errors import UntrustedError
from themis_client.planning.plan import Order
from themis_client.protocol.agenda import moment
from themis_client.protocol.messages import ListingService, listing_loaders
from themis_client.roles.advertiser.advertiser import Advertiser, AdvertiserLimits
from themis_client.services.daemons.spending_ledger import SpendingLedger
from themis_client.services.daemons.spending_limits import LimitedPayer, Period, SpendingLimits
from themis_client.services.daemons.tasks import Tasks, log

__all__ = ["SpendingLimits", "StandingOrder"]

LEDGER, _SAVED = "spending.db", ".listing.json"
_DENIALS = 3


@dataclass(repr=False)
class StandingOrder:
    """Pays for an advertiser in every period, within limits, and takes its refunds.

    Its progress is on chain and in `folder`, so running it again resumes it.

    The folder has the ledger that the `spending` limits are counted from.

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
    # By their campaigns. None stands for a listing without the advertiser's ads.
    _periods: dict[tuple[Domain, ...], Period | None] = field(default_factory=dict, init=False)
    _read_files: set[Path] = field(default_factory=set, init=False)
    _said: set[str] = field(default_factory=set, init=False)

    def step(self, tasks: Tasks) -> None:
        """Do what is due in each period. Saved listings keep it going without the service."""
        with closing(SpendingLedger(self.folder / LEDGER, self.advertiser.keeper.signer)) as ledger:
            payer = LimitedPayer(self.advertiser, ledger, self.spending)
            for path in sorted(set(self.folder.glob(f"*{_SAVED}")) - self._read_files):
                tasks.attempt(path.name, partial(self._learn_file, payer, path))
            with impatient():  # A service that is down must not keep a top-up waiting.
                tasks.attempt("fetching listings", partial(self._fetch, payer, tasks))
            periods = [period for period in self._periods.values() if period and not period.done]
            periods.sort(key=lambda period: period.claim_by)
            parts = [(period, campaign) for period in periods for campaign in period.campaigns]
            for _, campaign in parts:  # All are counted before any is paid for.
                tasks.attempt(f"counting {campaign.address}", partial(payer.count, campaign))
            for period, campaign in parts:
                name = f"period {period.name}" + f", part {campaign.terms.part}" * (
                    len(period.campaigns) > 1
                )
                tasks.attempt(name, partial(self._serve, payer, period, campaign))
            for period in periods:
                tasks.attempt(f"ending period {period.name}", partial(self._end, payer, period))

    def _fetch(self, payer: LimitedPayer, tasks: Tasks) -> None:
        def learn(number: int, load: Callable[[], Listing]) -> None:
            listing = load()
            first = listing.parts[0].campaign if listing.parts else ""
            try:
                self._learn(payer, listing)
            except Exception as error:
                if isinstance(error, UntrustedError) or _is_counted(payer, listing):
                    payer.ledger.note_listing(number, first)  # A false listing hides no money.
                raise
            payer.ledger.note_listing(number, first)

        loaders = {}
        try:
            loaders = listing_loaders(self.facilitator)
            for number, load in loaders.items():
                tasks.attempt(f"listing {number}", partial(learn, number, load))
        finally:  # While the service is down, a gap in the numbers still shows an unread listing.
            counted = payer.ledger.counted_listings()
            unread = {*loaders, *range(max(counted, default=0))} - counted
            payer.uncounted += [f"listing {number}" for number in sorted(unread)]

    def _learn_file(self, payer: LimitedPayer, path: Path) -> None:
        listing = None
        try:
            self._learn(payer, listing := Listing.load(path))
        except Exception:
            names = {entry.period + _SAVED for entry in payer.ledger.entries().values()}
            if not (_is_counted(payer, listing) if listing else path.name in names):
                payer.uncounted.append(path.name)
            raise
        self._read_files.add(path)

    def _learn(self, payer: LimitedPayer, listing: Listing) -> None:
        if (key := _domains(listing)) in self._periods:
            return
        parts = list(filter(None, map(self._campaign_of, listing.parts)))
        own = [c for c in parts if any(b.account == self.advertiser.address for b in c.bookings)]
        period = Period(listing, own)
        if own:  # Their money counts even if the rest of the listing is false.
            payer.ledger.add(period.name, period.claim_by, {c: payer.held_by(c) for c in own})
        listing.resolve(self.advertiser.deployment)
        if own:
            listing.save(self.folder / f"{period.name}{_SAVED}")
        elif any(campaign.phase() == Phase.SETUP for campaign in parts):
            first = parts[0].address
            log.warning("the new listing %s has none of your ads: ask its facilitator why", first)
        self._periods[key] = period if own else None

    def _campaign_of(self, part: Part) -> Campaign | None:
        """None if no registry created it. A stale answer says the same, so it asks again."""
        for _ in range(_DENIALS):
            with suppress(UntrustedError):
                return self.advertiser.deployment.campaign(part.campaign, part.chain_id)
        return None

    def _serve(self, payer: LimitedPayer, period: Period, campaign: Campaign) -> None:
        payer.ledger.finish(campaign)
        phase = campaign.phase()
        if phase == Phase.SETUP and not campaign.cannot_open():
            self._deposit(payer, period, campaign)
        elif phase == Phase.SETUP and payer.ledger.amount(campaign):
            self.advertiser.keeper.step(campaign)
        elif phase == Phase.BILLING:
            self._pay_overrun(payer, period, campaign)
        elif phase == Phase.FAILED:
            self._limit_the_loss(period, campaign)
        if campaign.has_ended(phase):
            self._take_refund(period, campaign, phase)

    def _end(self, payer: LimitedPayer, period: Period) -> None:
        campaigns, stem = period.campaigns, self.folder / period.name
        if all(c.has_ended(c.confirmed_phase()) and c.has_ended(c.phase()) for c in campaigns):
            if any(c.counts() for c in campaigns) and not stem.with_suffix(".html").exists():
                self.report(period.listing, stem)
                log.info("period %s: wrote its report", period.name)
            for campaign in campaigns:
                payer.count(campaign)
            period.done = not any(map(self.advertiser.is_owed, campaigns))

    def _deposit(self, payer: LimitedPayer, period: Period, campaign: Campaign) -> None:
        def is_due(c: Campaign) -> bool:
            return not c.account(self.advertiser.index(c)).deposited and not c.cannot_open()

        if not is_due(campaign):
            return
        campaign.chain.await_pending(self.advertiser.keeper.signer)
        unpaid = list(filter(is_due, period.campaigns))
        if campaign in unpaid and all(each.policy.is_frozen() for each in unpaid):
            payer.check_deposits(period, unpaid)
            self.advertiser.verify(period.listing, self.orders(), self.limits)
            amount = payer.deposit(period, campaign)
            log.info("period %s: deposited %s tokens", period.name, self._tokens(amount))

    def _pay_overrun(self, payer: LimitedPayer, period: Period, campaign: Campaign) -> None:
        advertiser, schedule, now = self.advertiser, campaign.terms.schedule, campaign.chain.now()
        # The facilitator pays the gas for the bill, unless it takes too long.
        if not campaign.account(advertiser.index(campaign)).billed and now > schedule.shares_by:
            advertiser.post_bill(campaign)
        if now > schedule.top_up_by or not advertiser.shortfall(campaign):
            return
        campaign.chain.await_pending(advertiser.keeper.signer)
        paid, unpaid = payer.top_up(period, campaign)
        if paid:
            log.info("period %s: topped up", period.name)
        if unpaid:
            self._warn_once(
                f"period {period.name}: the overrun is above your limits. Unless you run `themis "
                f"advertiser top-up` by {moment(schedule.top_up_by)}, a programme leaves you out"
            )

    def _limit_the_loss(self, period: Period, campaign: Campaign) -> None:
        """Opening the bill shows it to everyone, so that is the advertiser's own choice."""
        by = campaign.fund.complain_by()
        if campaign.chain.now() > by:
            self.advertiser.keeper.step(campaign)
        elif campaign.counts():
            self._warn_once(
                f"period {period.name} has failed. To be charged no more than your bill, run "
                f"`themis advertiser claim-insufficient-refund` by {moment(by)}"
            )

    def _take_refund(self, period: Period, campaign: Campaign, phase: Phase) -> None:
        if self.to_wallet and phase == Phase.SETTLED:
            taken = self.advertiser.transfer_refund(campaign, self.to_wallet)
        else:
            taken = self.advertiser.withdraw(campaign, self.recipient)
        if taken:  # The amount would give the bill away.
            log.info("period %s: took the refund", period.name)

    def _tokens(self, amount: int) -> str:
        return format_amount(amount, self.advertiser.deployment.decimals)

    def _warn_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning("%s", message)


def _domains(listing: Listing) -> tuple[Domain, ...]:
    return tuple(Domain(part.chain_id, part.campaign) for part in listing.parts)


def _is_counted(payer: LimitedPayer, listing: Listing) -> bool:
    return not payer.ledger.entries().keys().isdisjoint(_domains(listing))
