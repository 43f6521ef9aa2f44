"""An integrator's tests. The fixtures come with the package: `pytest test_integration.py`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import pytest

from themis_client import ClaimState, Order, Phase, Slot, parse_amount
from themis_client.errors import StateError

if TYPE_CHECKING:
    from themis_client import Sandbox, Scenario

ORDERS = [Order(Slot("tea", "Tea Shop", "view"), reward=parse_amount("0.05"), impressions=100)]
OTHER_USERS = {"other": {("tea", "view"): 1}}


def test_a_user_is_paid(themis: Sandbox, themis_campaign: Callable[..., Scenario]) -> None:
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=OTHER_USERS)
    wallet = themis.new_wallet()
    wallet.record_view("tea", 4)
    wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
    wallet.claim(run.listing, themis.facilitator)
    run.advance_to(Phase.SETTLED)

    (status,) = wallet.collect(themis.relayer)
    assert status.state == ClaimState.PAID
    assert wallet.balance() == parse_amount("0.2")


def test_a_late_user_keeps_the_counts(
    themis: Sandbox, themis_campaign: Callable[..., Scenario], themis_travel: Callable[[int], None]
) -> None:
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={})
    wallet = themis.new_wallet()
    wallet.record_view("tea", 4)
    themis_travel(30 * 86_400)

    with pytest.raises(StateError, match="no more claims"):
        wallet.claim(run.listing, themis.facilitator)
    assert wallet.unclaimed() == {("tea", "view"): 4}
