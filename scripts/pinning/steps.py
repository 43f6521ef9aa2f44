"""A campaign's steps, as honest parties take them before the state is saved and after."""

from collections.abc import Iterable
from typing import Any

from pinning.parties import Parties
from themis_client import AdvertiserLimits, Campaign, CampaignSettings, Envelope

_LIMITS = AdvertiserLimits(allow_open_policy=True)


class Outbox(list[Envelope]):
    """A relay that only keeps what it is given."""

    def submit(self, envelope: Envelope) -> None:
        self.append(envelope)


def create(p: Parties, name: str, like: str | None = None) -> Campaign:
    """Create and list a campaign, on the manifest's orders and settings for `like` or itself."""
    like, facilitator = like or name, p.facilitator.address
    settings: dict[str, Any] = p.manifest["campaigns"][like]["settings"]
    proposals = [a.propose(p.orders(like, n), facilitator) for n, a in p.advertisers.items()]
    listing = p.facilitator.create(proposals, CampaignSettings(issuer=p.issuer.address, **settings))
    listing.save(p.listing_file(name))
    campaign = p.campaign(name)
    p.issuer.publish_keys(campaign)
    return campaign


def deposit(p: Parties, name: str, advertisers: Iterable[str], like: str | None = None) -> None:
    for each in advertisers:
        p.advertisers[each].deposit(p.listing(name), p.orders(like or name, each), _LIMITS)


def open_campaign(p: Parties, campaign: Campaign) -> None:
    """From the pool's registration to the first moment for claims."""
    for name, member in p.members.items():
        member.register(campaign, p.issuer, p.manifest["codes"][name])
    p.pass_time(campaign.terms.schedule.register_by)
    p.keeper.advance_pool(campaign)
    p.chain.mine(2)  # The seed is the hash of a later block.
    p.keeper.advance_pool(campaign)
    for member in p.members.values():
        member.reveal(campaign)
    p.keeper.advance_pool(campaign)
    for member in p.members.values():
        member.deal(campaign)
    p.keeper.advance_pool(campaign)
    p.pass_time(campaign.pool.read("stageEnd"))
    p.keeper.advance_pool(campaign)
    p.keeper.open(campaign)


def claim(p: Parties, name: str, users: Iterable[str]) -> None:
    listing = p.listing(name)
    for user in users:
        p.wallet(user).get_tickets(listing, p.issuer, p.manifest["codes"][user])
        p.wallet(user).claim(listing, p.facilitator)
    p.facilitator.flush()


def collect(p: Parties, users: Iterable[str]) -> None:
    for user in users:
        p.wallet(user).collect(p.facilitator)
    p.facilitator.flush()


def tally(p: Parties, campaign: Campaign, members: Iterable[str]) -> None:
    p.pass_time(campaign.terms.schedule.claim_by)
    for name in members:
        p.members[name].post_share(campaign)
    p.keeper.tally(campaign)
