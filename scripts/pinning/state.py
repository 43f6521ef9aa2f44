"""Play one campaign into each phase, and save the chain with every party's files."""

from pathlib import Path
from typing import Any

from pinning import cast, steps
from pinning.cast import ADVERTISERS, MEMBERS, SCRIPTS, SETTINGS, USERS
from pinning.parties import Parties
from pinning.saving import new_state
from themis_client import Campaign, PoolMember, TicketRequest

# Their claims are folded where the campaign allows it. Carol's go direct, and she never collects.
_COLLECTORS = ("alice", "bob")


def save_state(folder: Path) -> None:
    with new_state(
        folder,
        ("candidate", *ADVERTISERS, *MEMBERS),
        users=USERS,
        advertisers=ADVERTISERS,
        members=MEMBERS,
        transfer=cast.TRANSFER,
        campaigns=_campaigns(),
    ) as p:
        steps.enrol(p, (*USERS, *MEMBERS, "candidate", "newcomer"))
        for user in USERS:
            p.create_wallet(user)
        for play in (_settled, _cancelled, _failed, _billing, _tallying):
            play(p)
        p.manifest["evaluation"] = _open(p).hex()
        p.manifest["holder_token"] = _setup(p).hex()


def _campaigns() -> dict[str, Any]:
    return {
        name: {
            "orders": script.orders(),
            "settings": SETTINGS | script.settings,
            "events": {user: script.events(user) for user in script.counts},
            "counts": script.totals(),
            "deposits": {each: script.deposit(each) for each in ADVERTISERS},
            "payouts": script.payouts(),
        }
        for name, script in SCRIPTS.items()
    }


def _start(p: Parties, name: str, depositors: tuple[str, ...] = ADVERTISERS) -> Campaign:
    """Users see the ads, and advertisers get all the tokens that the campaign will ask of them."""
    script, campaign = SCRIPTS[name], steps.create(p, name)
    for user in script.counts:
        p.wallet(user).record({(ad, event): n for ad, event, n in script.events(user)})
    for each in ADVERTISERS:
        p.mint(each, script.deposit(each) + script.shortfall(each))
    steps.deposit(p, name, depositors)
    return campaign


def _claimed(p: Parties, name: str, direct: tuple[str, ...] = ("carol",)) -> Campaign:
    campaign = _start(p, name)
    steps.open_campaign(p, campaign)
    steps.claim(p, name, _COLLECTORS)
    with steps.without_witnesses(p):
        steps.claim(p, name, direct)
    steps.collect(p, _COLLECTORS)
    return campaign


def _settled(p: Parties) -> None:
    """Alice has spent her reward's note. Bob holds his, and one from her."""
    campaign = _claimed(p, "settled")
    steps.tally(p, campaign, MEMBERS)
    p.facilitator.step(campaign)
    steps.collect(p, _COLLECTORS)
    p.wallet("alice").transfer(p.wallet("bob").address, cast.TRANSFER, p.facilitator)
    p.wallet("bob").balance()


def _cancelled(p: Parties) -> None:
    """The candidate has registered here and nowhere else."""
    campaign = _start(p, "cancelled")
    PoolMember(p.accounts["candidate"]).register(
        campaign, p.issuer, p.manifest["codes"]["candidate"]
    )
    p.pass_time(campaign.terms.schedule.open_by)
    p.keeper.cancel(campaign)


def _failed(p: Parties) -> None:
    """It has a tally and no bills. Only Alice has complained."""
    campaign = _claimed(p, "failed")
    steps.tally(p, campaign, MEMBERS)
    p.pass_time(campaign.terms.schedule.settle_by)
    p.keeper.fail(campaign)
    p.wallet("alice").complain(campaign, p.facilitator)
    p.facilitator.flush()


def _billing(p: Parties) -> None:
    """One bill is posted. It is an overrun, and not yet topped up."""
    campaign = _claimed(p, "billing")
    steps.tally(p, campaign, MEMBERS)
    p.advertisers["teas"].post_bill(campaign)


def _tallying(p: Parties) -> None:
    """The policy is open. One member has posted its share."""
    campaign = _claimed(p, "tallying", direct=())
    p.pass_time(campaign.terms.schedule.claim_by)
    p.members[MEMBERS[0]].post_share(campaign)


def _open(p: Parties) -> bytes:
    """Carol's claim waits with the facilitator. Returns its evaluation.

    The first member has decrypted the sum of the other two claims, in blocks that were then lost.
    """
    campaign = _claimed(p, "open", direct=())
    fork = p.chain.snapshot()
    p.pass_time(campaign.terms.schedule.claim_by)
    p.members[MEMBERS[0]].post_share(campaign)
    p.chain.revert(fork)
    steps.hand_in(p, "open", "carol", outbox := steps.Outbox())
    with steps.without_witnesses(p):
        return p.facilitator.submit(outbox[0])


def _setup(p: Parties) -> bytes:
    """One deposit, one registration and Alice's ticket. Returns what the issuer knows her by."""
    campaign = _start(p, "setup", ADVERTISERS[:1])
    p.members[MEMBERS[0]].register(campaign, p.issuer)
    requests = []

    class Witness:
        def sign(self, request: TicketRequest) -> bytes:
            requests.append(request)
            return p.issuer.sign(request)

    p.wallet("alice").get_tickets(p.listing("setup"), Witness())
    return requests[0].holder_token
