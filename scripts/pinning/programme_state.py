"""Play a programme to the middle of a period, and save it.

Its first period was cancelled, since one advertiser did not deposit. Its second has settled, with
an overrun that `themis advertiser follow` topped up. Its third is open, and has claims waiting.
"""

from pathlib import Path

from pinning import steps
from pinning.cast import DAY, MEMBERS, SETTINGS, UNIT
from pinning.following import ADS, FOLLOWER, follow
from pinning.parties import Parties
from pinning.saving import new_state, wallet_keys
from themis_client import Campaign, Order, Scheduler, Slot, format_amount, read_programme

PROGRAMME = "programme.toml"
_PERIOD = 7 * DAY
# Each advertiser's one ad, its reward for a view, and its impressions.
_ADS = {
    "teas": ("tea", 7 * UNIT, 40),
    "maps": ("map", 11 * UNIT, 30),
    "bikes": ("bike", 5 * UNIT, 20),
}
_TOKENS = 10_000 * UNIT
# Each user's views by period. The tea shop gets 42 in the settled one.
_VIEWS = {
    "settled": {"alice": {"tea": 15, "map": 2}, "bob": {"tea": 14}, "carol": {"tea": 13, "map": 1}},
    "open": {
        "alice": {"tea": 1, "map": 6},
        "bob": {"tea": 2, "map": 5},
        "carol": {"tea": 3},
        "dave": {"map": 4},
        "erin": {"tea": 5, "map": 3},
    },
}
_USERS = tuple(_VIEWS["open"])


def save_programme(folder: Path) -> None:
    with new_state(
        folder,
        (*_ADS, *MEMBERS),
        advertisers=tuple(_ADS),
        members=MEMBERS,
        wallet_keys=wallet_keys(_USERS),
        period=_PERIOD,
        ads=_ADS,
        tokens=_TOKENS,
        views=_VIEWS,
    ) as p:
        steps.enrol(p, (*_USERS, *MEMBERS))
        for user in _USERS:
            p.create_wallet(user)
        _write_inputs(p)
        scheduler = p.facilitator.schedule(read_programme(folder / PROGRAMME))

        cancelled = _start(p, scheduler, "cancelled")
        p.pass_time(cancelled.terms.schedule.open_by)
        p.keeper.cancel(cancelled)

        settled = _start(p, scheduler, "settled")
        _record(p, "settled")
        steps.claim(p, "settled", _VIEWS["settled"])
        p.pass_time(scheduler.programme.creation_time(settled.terms.schedule.claim_by))
        current = _start(p, scheduler, "open")
        _settle(p, settled)

        p.pass_time(current.terms.schedule.claim_by - _PERIOD // 2)
        scheduler.step()  # It notes that the settled period has no defaulter.
        _leave_claims_waiting(p)


def _orders(advertiser: str) -> list[Order]:
    ad, reward, impressions = _ADS[advertiser]
    return [Order(Slot(ad, advertiser, "view"), reward, impressions)]


def _write_inputs(p: Parties) -> None:
    (proposals := p.folder / "proposals").mkdir()
    for name, advertiser in p.advertisers.items():
        p.mint(name, _TOKENS)
        advertiser.propose(_orders(name), p.facilitator.address).save(proposals / f"{name}.json")
    settings = [f"{name} = {value}" for name, value in SETTINGS.items() if name != "claim_window"]
    lines = [f"period = {_PERIOD}", 'proposals = "proposals"', "[settings]"]
    lines += [f'issuer = "{p.issuer.address}"', *settings]
    (p.folder / PROGRAMME).write_text("\n".join(lines) + "\n", "utf-8")
    ad, reward, impressions = _ADS[FOLLOWER]
    row = f"{FOLLOWER},{ad},view,{format_amount(reward)},{impressions}"
    (p.folder / ADS).write_text(f"advertiser,ad,event,reward,impressions\n{row}\n", "utf-8")


def _start(p: Parties, scheduler: Scheduler, name: str) -> Campaign:
    """Create the period that is due, and open it if it can be. The bike shop never deposits."""
    listing = scheduler.step()
    if listing is None:
        raise RuntimeError(f"The programme did not create its {name} period.")
    listing.save(p.listing_file(name))
    campaign = p.campaign(name)
    p.issuer.publish_keys(campaign)
    follow(p, p.facilitator)
    p.advertisers["maps"].deposit(listing, _orders("maps"))
    steps.form_pool(p, campaign)
    p.keeper.step(campaign)
    return campaign


def _record(p: Parties, name: str) -> None:
    for user, views in _VIEWS[name].items():
        p.wallet(user).record({(ad, "view"): count for ad, count in views.items()})


def _settle(p: Parties, campaign: Campaign) -> None:
    steps.collect(p, _VIEWS["settled"])
    steps.tally(p, campaign, MEMBERS)
    p.facilitator.post_bills(campaign)
    follow(p, p.facilitator)  # It tops up.
    p.facilitator.step(campaign)
    follow(p, p.facilitator)  # It writes the report.
    steps.collect(p, _VIEWS["settled"])


def _leave_claims_waiting(p: Parties) -> None:
    """Alice's claim is folded and on chain, and Erin has drawn the time for hers.

    The facilitator holds Bob's to be folded and Carol's to go direct. The validator holds Dave's.
    """
    _record(p, "open")
    steps.claim(p, "open", ["alice"])
    p.wallet("erin").sync(p.facilitator, p.issuer, p.manifest["codes"]["erin"])
    steps.hand_in(p, "open", "bob", p.facilitator)
    with steps.without_witnesses(p):
        steps.hand_in(p, "open", "carol", p.facilitator)
    p.validator.add_listing(p.listing("open"))
    steps.hand_in(p, "open", "dave", p.validator)
