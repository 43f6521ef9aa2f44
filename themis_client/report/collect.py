"""Fills a report from the chain and from what some advertisers can decrypt."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase
from themis_client.errors import NotYetError, ThemisError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.protocol.agenda import why_never_tallied
from themis_client.protocol.capture import capture_risk
from themis_client.report.model import (
    Account,
    AdRow,
    CampaignSummary,
    CheckResult,
    Period,
    Report,
    TimelineEntry,
)
from themis_client.report.overview import total
from themis_client.report.page import write_html
from themis_client.report.sheet import write_csv
from themis_client.roles.advertiser.advertiser import Advertiser
from themis_client.roles.auditor.auditor import Auditor

_ENTERED = {
    Phase.OPEN: "Opened for claims",
    Phase.BILLING: "Counts verified",
    Phase.SETTLED: "Settled",
    Phase.CANCELLED: "Cancelled",
    Phase.FAILED: "Failed",
}
_AMOUNTS = ("budget", "top_up", "spent", "fee_paid", "fee_returned", "refund", "overruns")
# The trend has this period and so many before it.
_EARLIER_PERIODS = 11


class _Delivery(NamedTuple):
    """One slot's count, beside its reward and what was ordered."""

    slot: Slot
    delivered: int
    reward: int
    ordered: int | None


def collect_report(
    listing: Listing,
    deployment: Deployment,
    advertisers: Sequence[Advertiser],
    others: Iterable[Callable[[], Listing]] = (),
) -> Report:
    """The parts added up, with an audit of each. For one advertiser it holds its rows alone.

    Each of `others` loads a listing. The same facilitator's earlier ones give one advertiser its
    trend, and are not audited.
    """
    ads, accounts = _figures(listing, advertisers)
    shown = {c.domain for advertiser in advertisers for c, _ in advertiser.campaigns(listing)}
    campaigns = [c for c, _ in listing.resolve(deployment) if c.domain in shown]
    token = campaigns[0].vault.token
    name = accounts[0].advertiser if len(advertisers) == 1 else ""
    timeline = tuple(entry for campaign in campaigns for entry in _timeline(campaign))
    earlier, unread = _earlier(advertisers[0], campaigns, others) if name else ([], 0)
    # An advertiser is its account, and may have had another name.
    trend = [replace(period, advertiser=name) for period in earlier]
    return Report(
        title=f"Campaign report for {name}" if name else "Campaign report",
        campaigns=tuple(map(_summary, campaigns)),
        advertiser=name or None,
        ads=ads,
        accounts=accounts,
        timeline=timeline,
        checks=tuple(
            CheckResult(c.address, **vars(finding))
            for c in campaigns
            for finding in Auditor(c.chain).audit(c.address, registry=c.registry.address)
        ),
        decimals=token.decimals(),
        symbol=token.symbol() or "tokens",
        starts=min(
            (e.timestamp for e in timeline if e.label == _ENTERED[Phase.OPEN]), default=None
        ),
        ends=_end(campaigns),
        trend=(*trend, _period(campaigns, ads, accounts[0])) if trend else (),
        unread_periods=unread,
    )


def saved_listings(folder: Path) -> list[Callable[[], Listing]]:
    """Loaders of what `follow` and `themis listings --save` have written there."""
    paths = {*folder.glob("*.listing.json"), *folder.glob("listing-*.json")}
    return [partial(Listing.load, path) for path in sorted(paths)]


def write_period(advertiser: Advertiser, listing: Listing, stem: Path) -> None:
    """A standing order's report on one period. The listings beside it give the trend."""
    others = saved_listings(stem.parent)
    report = collect_report(listing, advertiser.deployment, [advertiser], others)
    write_csv(report, stem.with_suffix(".csv"))
    write_html(report, stem.with_suffix(".html"))


def _figures(
    listing: Listing, advertisers: Sequence[Advertiser]
) -> tuple[tuple[AdRow, ...], tuple[Account, ...]]:
    slots: dict[str, dict[str, _Delivery]] = {}
    amounts: dict[str, Counter[str]] = {}
    for advertiser in advertisers:
        for campaign, catalog in advertiser.campaigns(listing):
            for each in _slots(advertiser, campaign, catalog):
                slots.setdefault(each.slot.ad, {})[each.slot.event] = each
            name = catalog.advertisers[advertiser.index(campaign)]
            amounts.setdefault(name, Counter()).update(_amounts(advertiser, campaign))
    accounts = (Account(who, *(own[key] for key in _AMOUNTS)) for who, own in amounts.items())
    return tuple(map(_ad_row, slots.values())), tuple(accounts)


def _earlier(
    advertiser: Advertiser, present: list[Campaign], others: Iterable[Callable[[], Listing]]
) -> tuple[list[Period], int]:
    """The tallied periods before this one, oldest first, and how many could not be read."""
    found, periods, unread = {}, [], 0
    for load in others:
        try:
            listing = load()
            parts = [c for c, _ in listing.resolve(advertiser.deployment)]
            own = [c for c in parts if any(b.account == advertiser.address for b in c.bookings)]
            is_same = own and own[0].facilitator == present[0].facilitator
            if is_same and _end(own) < _end(present) and all(c.counts() for c in own):
                found[_end(own), own[0].address] = listing, own
        except ThemisError:
            unread += 1
    for listing, own in (found[key] for key in sorted(found)[-_EARLIER_PERIODS:]):
        try:
            ads, (account,) = _figures(listing, [advertiser])
            periods.append(_period(own, ads, account))
        except ThemisError:
            unread += 1
    return periods, unread


def _end(campaigns: list[Campaign]) -> int:
    return max(campaign.terms.schedule.claim_by for campaign in campaigns)


def _period(campaigns: list[Campaign], ads: Sequence[AdRow], account: Account) -> Period:
    counts = total(row.views for row in ads), total(row.clicks for row in ads)
    return Period(account.advertiser, _end(campaigns), *counts, account.cost, account.overrun)


def _slots(advertiser: Advertiser, campaign: Campaign, catalog: Catalog) -> Iterator[_Delivery]:
    counts = campaign.counts()
    if not counts:
        if reason := why_never_tallied(campaign):
            raise NotYetError(reason)
        ended = campaign.phase() in (Phase.CANCELLED, Phase.FAILED)
        hint = (
            "and never will; withdraw your deposit" if ended else "yet; ask again after its tally"
        )
        raise NotYetError(f"Campaign {campaign.address} has no counts {hint}.")
    own = campaign.slots_of(advertiser.index(campaign))
    orders: Sequence[int | None] = advertiser.impressions(campaign) or [None] * len(own)
    for index, reward, ordered in zip(own, advertiser.prices(campaign), orders, strict=True):
        yield _Delivery(catalog.slots[index], counts[index], reward, ordered)


def _amounts(advertiser: Advertiser, campaign: Campaign) -> dict[str, int]:
    account, phase = campaign.account(advertiser.index(campaign)), campaign.phase()
    spent, refund = advertiser.spent(campaign), 0
    if phase == Phase.SETTLED:
        refund = advertiser.refund(campaign)
    fee_returned = 0
    if phase == Phase.FAILED and campaign.fund.complaints_closed():
        credited = Counter[str]()
        for event in campaign.events(campaign.fund, "Credited"):
            credited[event.args["owner"]] += event.args["amount"]
        fees = sum(booking.fee for booking in campaign.bookings)
        members = len(campaign.pool.punctual_members())
        paid_out = campaign.terms.pool_fee // members * members if members else 0
        fee_returned = (fees - paid_out) * account.fee // fees if fees else 0
        refund = credited[advertiser.address] - fee_returned
        spent = max(0, account.budget + account.top_up - refund)
    overrun = max(0, spent - account.budget)
    values = account.budget, account.top_up, spent, account.fee, fee_returned, refund, overrun
    return dict(zip(_AMOUNTS, values, strict=True))


def _ad_row(events: dict[str, _Delivery]) -> AdRow:
    slot = next(iter(events.values())).slot
    view, click = (events.get(event, (slot, None, None, None)) for event in ("view", "click"))
    counts, rewards, orders = (view[1], click[1]), (view[2], click[2]), (view[3], click[3])
    return AdRow(slot.ad, slot.advertiser, slot.title, *counts, *rewards, *orders)


def _summary(c: Campaign) -> CampaignSummary:
    policy = "sealed" if c.terms.sealed else "open"
    phase, risk = c.phase().name.title(), capture_risk(c)
    chance = risk.chance if risk else None
    return CampaignSummary(c.address, c.domain.chain_id, phase, policy, c.claim_count(), chance)


def _timeline(c: Campaign) -> list[TimelineEntry]:
    steps = [("Created", c.created_at)]
    for label, contract, name in (
        ("Last deposit", c.fund, "FundsStored"),
        ("Last payment request", c.fund, "PaymentQueued"),
        ("Last pool share", c.pool, "SharePosted"),
        ("Last bill", c.fund, "Billed"),
        ("Last top-up", c.fund, "ToppedUp"),
        ("Complaints closed", c.fund, "ComplaintsClosed"),
    ):
        if block := max((event.block_number for event in c.events(contract, name)), default=0):
            steps.append((label, block))
    steps += [(_ENTERED[e.args["phase"]], e.block_number) for e in c.events(c.fund, "PhaseEntered")]
    steps.sort(key=lambda step: step[1])
    return [
        TimelineEntry(c.address, label, c.chain.block_time(block), block) for label, block in steps
    ]
