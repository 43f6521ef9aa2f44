"""Fills a report from the chain and from what some advertisers can decrypt."""

from collections import Counter
from collections.abc import Iterator, Sequence

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.deployment import Deployment
from themis_client.contracts.listing import Listing
from themis_client.contracts.terms import Phase
from themis_client.errors import NotYetError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.protocol.capture import capture_risk
from themis_client.report.model import (
    Account,
    AdRow,
    CampaignSummary,
    CheckResult,
    Report,
    TimelineEntry,
)
from themis_client.roles.advertiser.advertiser import Advertiser
from themis_client.roles.auditor.auditor import Auditor

_ENTERED = {
    Phase.OPEN: "Opened for claims",
    Phase.BILLING: "Counts verified",
    Phase.SETTLED: "Settled",
    Phase.CANCELLED: "Cancelled",
    Phase.FAILED: "Failed",
}
_AMOUNTS = ("budget", "top_up", "spent", "fee_paid", "fee_returned", "refund")


def collect_report(
    listing: Listing, deployment: Deployment, advertisers: Sequence[Advertiser]
) -> Report:
    """The parts added up, with an audit of each. For one advertiser it holds its rows alone."""
    campaigns = [campaign for campaign, _ in listing.resolve(deployment)]
    slots: dict[str, dict[str, tuple[Slot, int, int]]] = {}
    amounts: dict[str, Counter[str]] = {}
    shown: set[Campaign] = set()
    for advertiser in advertisers:
        for campaign, catalog in advertiser.campaigns(listing):
            shown.add(campaign)
            for slot, count, reward in _slots(advertiser, campaign, catalog):
                slots.setdefault(slot.ad, {})[slot.event] = slot, count, reward
            name = catalog.advertisers[advertiser.index(campaign)]
            amounts.setdefault(name, Counter()).update(_amounts(advertiser, campaign))
    campaigns = [c for c in campaigns if c.domain in {own.domain for own in shown}]
    token = campaigns[0].vault.token
    name = next(iter(amounts)) if len(advertisers) == 1 else ""
    return Report(
        title=f"Campaign report for {name}" if name else "Campaign report",
        campaigns=tuple(map(_summary, campaigns)),
        advertiser=name or None,
        ads=tuple(map(_ad_row, slots.values())),
        accounts=tuple(
            Account(who, *(own[key] for key in _AMOUNTS)) for who, own in amounts.items()
        ),
        timeline=tuple(entry for campaign in campaigns for entry in _timeline(campaign)),
        checks=tuple(
            CheckResult(c.address, finding.name, finding.status, finding.detail)
            for c in campaigns
            for finding in Auditor(c.chain).audit(c.address, registry=c.registry.address)
        ),
        decimals=token.decimals(),
        symbol=token.symbol(),
    )


def _slots(
    advertiser: Advertiser, campaign: Campaign, catalog: Catalog
) -> Iterator[tuple[Slot, int, int]]:
    counts = campaign.counts()
    if not counts:
        ended = campaign.phase() in (Phase.CANCELLED, Phase.FAILED)
        hint = (
            "and never will; withdraw your deposit" if ended else "yet; ask again after its tally"
        )
        raise NotYetError(f"Campaign {campaign.address} has no counts {hint}.")
    own = campaign.slots_of(advertiser.index(campaign))
    for index, reward in zip(own, advertiser.prices(campaign), strict=True):
        yield catalog.slots[index], counts[index], reward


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
    values = account.budget, account.top_up, spent, account.fee, fee_returned, refund
    return dict(zip(_AMOUNTS, values, strict=True))


def _ad_row(events: dict[str, tuple[Slot, int, int]]) -> AdRow:
    slot = next(iter(events.values()))[0]
    view, click = (events.get(event, (slot, None, None)) for event in ("view", "click"))
    return AdRow(slot.ad, slot.advertiser, slot.title, view[1], click[1], view[2], click[2])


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
