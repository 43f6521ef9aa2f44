"""One bad proposal, row, listing or campaign costs nobody else anything, and is named."""

import os
from dataclasses import replace

import httpx
import pytest

from support.campaigns import order
from support.waiting import until
from themis_client import (
    Advertiser,
    FacilitatorClient,
    Proposal,
    ServiceSettings,
    errors,
    serve_operator,
)
from themis_client.roles.operator import creation
from themis_client.roles.operator.programme import selection

FAILURE = {"error": {"code": -32000, "message": "try later"}}
QUICK = ServiceSettings(workers=1, linger=0, poll_interval=0.05)


def test_bad_proposals_cost_only_their_own_advertisers(periods, themis):
    (registry,), facilitator = themis.deployment.registries, themis.facilitator.address

    def proposal(name, *more, ad=None, price=7, **options):
        advertiser = Advertiser(themis.deployment, themis.new_account(), **options)
        return advertiser.propose([order(ad or name, name, price, 40), *more], facilitator)

    keyless = [order("keyless", "keyless", 7, 40)]
    address, key = themis.new_account().address, registry.encryption_key(facilitator)
    bad = {
        "zero": (proposal("zero", pays_from="0x" + "00" * 20), "zero address"),
        "keyless": (Proposal.seal(address, bytes(32), key, keyless), "no usable encryption key"),
        "garbled": (replace(proposal("garbled"), sealed_orders=bytes(80)), ""),
        "twice": (proposal("twice", order("twice", "twice", 9, 1)), "repeats a slot"),
        "z-copycat": (proposal("copycat", ad="tea"), "shares an ad's id with teas.json"),
        "lavish": (proposal("lavish", price=10**12 + 1), "reward"),
    }
    for name, (each, _) in bad.items():
        each.save(periods.folder / f"{name}.json")
    (periods.folder / "empty.json").touch()
    os.mkfifo(periods.folder / "pipe.json")
    causes = {name: cause for name, (_, cause) in bad.items()} | {"empty": "", "pipe": "regular"}

    assert list(periods.step().advertisers) == ["maps", "teas"]
    assert len(registry.campaigns()) == 1
    warnings = periods.scheduler.warnings
    assert len(warnings) == len(causes)
    for name, cause in causes.items():
        (warning,) = [w for w in warnings if w.startswith(f"the proposal {name}.json is skipped: ")]
        assert cause in warning


def test_an_old_campaign_that_cannot_be_read_delays_no_period(periods, themis, view):
    first = periods.step().start()
    second = periods.next(first).start()
    lost = {first.campaign.address.lower(), first.campaign.fund.address.lower()}
    view.hooks["eth_call"] = lambda params: params[0]["to"].lower() in lost and FAILURE
    periods.restart(view.deployment(themis, attempts=1))
    assert list(periods.next(second).advertisers) == ["maps", "teas"]
    assert [w for w in periods.scheduler.warnings if first.campaign.address in w]


def test_a_damaged_listing_hides_no_other(periods, themis):
    first = periods.step().start()
    second = periods.next(first).start()
    periods.facilitator._store._db.execute(
        "UPDATE listings SET listing = ? WHERE listing = ?", b"{", first.listing.to_bytes()
    )
    periods.restart()
    with serve_operator(periods.facilitator, QUICK) as url, FacilitatorClient(url) as client:
        with pytest.raises(errors.StateError, match="listing 0 is damaged"):
            client.listing(0)
        wallet = themis.new_wallet()
        assert wallet.sync(client, themis.issuer, themis.new_code()).listing == second.listing
        assert wallet.has_ticket(second.campaign)
        until(lambda: "listing 0 is skipped" in str(httpx.get(f"{url}/health").json()["warnings"]))


def test_the_largest_texts_give_way_in_a_listing_that_is_full(periods, themis, monkeypatch):
    for module in (creation, selection):
        monkeypatch.setattr(module, "MAX_DOCUMENT_BYTES", 20_000)
    proposals = []
    for name, length in [("long", 2_048), ("longish", 2_000)]:
        ad = order(name, name, 7, 40)
        wordy = replace(ad, slot=replace(ad.slot, text="茶" * length))
        advertiser = Advertiser(themis.deployment, themis.new_account())
        proposals.append(advertiser.propose([wordy], themis.facilitator.address))
        proposals[-1].save(periods.folder / f"{name}.json")
    period = periods.scheduler.step()
    assert period.parts[0].catalog.advertisers == ("longish", "maps", "teas")
    assert 12_000 < len(period.to_bytes()) <= 20_000
    assert "long.json is skipped: The listing has no room" in periods.scheduler.warnings[0]
    with pytest.raises(errors.InputError, match="Shorten them"):
        periods.facilitator.create(proposals, periods.programme.settings)


def test_a_client_with_its_own_choice_of_listings_is_obeyed(periods, themis):
    class Picky(FacilitatorClient):
        def live_listings(self):
            return super().live_listings()[1:]

    second = periods.next(periods.step().start()).start()
    with serve_operator(periods.facilitator, QUICK) as url, Picky(url) as client:
        report = themis.new_wallet().sync(client, themis.issuer, themis.new_code())
    assert report.listing == second.listing
