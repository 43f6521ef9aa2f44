"""A campaign's steps, as honest parties take them before the state is saved and after."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pinning.parties import Parties
from themis_client import AdvertiserLimits, Campaign, CampaignSettings, Envelope, Relay

_LIMITS = AdvertiserLimits(allow_open_policy=True)


class Outbox(list[Envelope]):
    """A relay that only keeps what it is given."""

    def submit(self, envelope: Envelope) -> None:
        self.append(envelope)


def enrol(p: Parties, people: Sequence[str]) -> None:
    """Put an enrolment code for each into the manifest."""
    p.manifest["codes"] = dict(zip(people, p.codes.create(len(people)), strict=True))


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
    form_pool(p, campaign)
    p.keeper.open(campaign)


def form_pool(p: Parties, campaign: Campaign) -> None:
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


def hand_in(p: Parties, name: str, user: str, relay: Relay) -> None:
    """Get a ticket and claim. An operator only queues the claim."""
    listing = p.listing(name)
    p.wallet(user).get_tickets(listing, p.issuer, p.manifest["codes"][user])
    p.wallet(user).claim(listing, relay)


def claim(p: Parties, name: str, users: Iterable[str]) -> None:
    for user in users:
        hand_in(p, name, user, p.facilitator)
    p.facilitator.flush()


@contextmanager
def without_witnesses(p: Parties) -> Iterator[None]:
    """The claims that the facilitator takes meanwhile go direct."""
    witnesses, p.facilitator.witnesses = p.facilitator.witnesses, []
    try:
        yield
    finally:
        p.facilitator.witnesses = witnesses


def collect(p: Parties, users: Iterable[str]) -> None:
    for user in users:
        p.wallet(user).collect(p.facilitator)
    p.facilitator.flush()


def tally(p: Parties, campaign: Campaign, members: Iterable[str]) -> None:
    p.pass_time(campaign.terms.schedule.claim_by)
    for name in members:
        p.members[name].post_share(campaign)
    p.keeper.tally(campaign)
