"""AdBuyer in real campaigns. Run `forge build`, and then `pytest test_ad_buyer.py`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

from themis_client import AdvertiserCalls, Order, Phase, Slot, parse_amount

if TYPE_CHECKING:
    from themis_client import Contract, Sandbox, Scenario

ARTIFACT = Path(__file__).parent / "out/AdBuyer.sol/AdBuyer.json"
FUNDS = parse_amount("100")
USERS = {"first": {("tea", "view"): 4, ("tea", "click"): 1}, "second": {("tea", "view"): 2}}


@pytest.fixture
def buyer(themis: Sandbox, themis_deploy: Callable[..., Contract]) -> Contract:
    registry, owner = themis.deployment.registries[0], themis.accounts["relayer"]
    contract = themis_deploy(ARTIFACT, owner.address, registry.address)
    themis.mint(contract.address, FUNDS)
    return contract


def send(themis: Sandbox, buyer: Contract, function: str, argument: object) -> None:
    themis.chains[0].send(buyer.prepare(function, argument), themis.accounts["relayer"])


def launch(themis: Sandbox, buyer: Contract, impressions: int) -> Scenario:
    orders = [
        Order(Slot("bikes", "Bike Shop", "view"), parse_amount("0.01"), 100),
        Order(Slot("tea", "Tea Shop", "view"), parse_amount("0.05"), impressions),
        Order(Slot("tea", "Tea Shop", "click"), parse_amount("0.2"), 1),
    ]
    run = themis.launch(orders, USERS, pays_from={"Tea Shop": buyer.address})
    run.advertisers["Tea Shop"].verify(run.listing, run.orders["Tea Shop"])
    send(themis, buyer, "deposit", run.campaign.address)
    return run


def fee(run: Scenario) -> int:
    return run.campaign.bookings[run.advertisers["Tea Shop"].index(run.campaign)].fee


def test_it_reads_its_counts_and_gets_its_refund(themis: Sandbox, buyer: Contract) -> None:
    run = launch(themis, buyer, impressions=100).advance_to(Phase.SETTLED)
    assert list(buyer.read("counts", run.campaign.address)) == [6, 1]
    assert buyer.read("endsAt", run.campaign.address) == run.campaign.terms.schedule.claim_by

    (refund,) = AdvertiserCalls(run.advertisers["Tea Shop"]).withdraw(run.campaign)
    send(themis, buyer, "approve", refund.approve)
    themis.chains[0].send(refund.call, themis.new_account())  # Once approved, anyone may send it.
    assert themis.token_balance(buyer.address) == FUNDS - parse_amount("0.5") - fee(run)


def test_it_tops_up_an_overrun(themis: Sandbox, buyer: Contract) -> None:
    run = launch(themis, buyer, impressions=2).advance_to(Phase.BILLING)
    themis.facilitator.post_bills(run.campaign)
    send(themis, buyer, "topUp", run.campaign.address)
    assert run.campaign.fund.can_settle()
    assert themis.token_balance(buyer.address) == FUNDS - parse_amount("0.5") - fee(run)


def test_a_cancelled_campaign_gives_all_back(themis: Sandbox, buyer: Contract) -> None:
    run = launch(themis, buyer, impressions=100).advance_to(Phase.CANCELLED)
    assert themis.token_balance(buyer.address) < FUNDS
    send(themis, buyer, "withdraw", run.campaign.address)
    assert themis.token_balance(buyer.address) == FUNDS
