"""A standing order counts its limits from its ledger, whatever its node and its files show."""

import random
import shutil
from dataclasses import replace

import pytest
from eth_utils import keccak

from support.campaigns import UNIT
from themis_client import Advertiser, Catalog, Listing, Phase, Slot, errors
from themis_client.services.daemons.standing_order import SpendingLimits, StandingOrder
from themis_client.services.daemons.tasks import Tasks

TEA = ("tea", "view")
DEPOSIT = 280 * UNIT * 103 // 100
FAILURE = {"error": {"code": -32000, "message": "try later"}}


@pytest.fixture
def follow(periods, themis, view, tmp_path):
    """Starts the tea shop's standing order on the node `view`, and returns its step."""
    (tmp_path / "reports").mkdir()

    def start(facilitator=None, **limits):
        order = StandingOrder(
            Advertiser(view.deployment(themis, attempts=1), periods.accounts["teas"]),
            facilitator or periods.facilitator,
            lambda: periods.orders["teas"],
            tmp_path / "reports",
            lambda _, stem: stem.with_suffix(".html").touch(),
            spending=SpendingLimits(**limits),
        )

        def step():
            order.step(tasks := Tasks())
            return tasks

        return step

    return start


def paid_into(period):
    account = period.campaign.account(period.advertisers["teas"].index(period.campaign))
    return DEPOSIT * account.deposited + account.top_up


def test_a_period_that_cannot_be_read_still_counts(periods, themis, follow, view):
    first = periods.step()
    themis.issuer.publish_keys(first.campaign)
    follow(max_total=DEPOSIT + 1)()
    second = periods.next(first.start(absent=["teas"]))
    themis.issuer.publish_keys(second.campaign)
    unreadable = {first.campaign.address.lower(), first.campaign.fund.address.lower()}
    view.hooks["eth_call"] = lambda params: params[0]["to"].lower() in unreadable and FAILURE
    causes = follow(max_total=DEPOSIT + 1)().warnings
    assert [cause for cause in causes if "would pass the limit on the total" in cause]
    assert (paid_into(first), paid_into(second)) == (DEPOSIT, 0)
    follow(max_total=2 * DEPOSIT)()
    assert paid_into(second) == DEPOSIT


@pytest.fixture
def two_periods(periods, themis, follow):
    """The tea shop has paid for the first, which is open. The second waits for its deposit."""
    first = periods.step()
    themis.issuer.publish_keys(first.campaign)
    follow()()
    first.start(absent=["teas"])
    follow()()
    second = periods.next(first)
    themis.issuer.publish_keys(second.campaign)
    return first, second


def serving(*loaders):
    return type("Service", (), {"listing_loaders": lambda _, live: dict(enumerate(loaders))})()


def damaged():
    raise errors.DecodeError("That is not a valid listing.")


def answer_once(view, function, word):
    """The node's next answer to that function is wrong."""
    left = [{"result": f"0x{word:064x}"}]
    selector = "0x" + keccak(text=function)[:4].hex()
    view.hooks["eth_call"] = lambda p: p[0]["data"].startswith(selector) and left and left.pop()


@pytest.mark.parametrize("fault", ["damaged", "another catalog", "denied once"])
def test_a_new_folder_counts_an_old_period_whatever_its_listing(
    two_periods, follow, view, tmp_path, fault
):
    first, second = two_periods
    shutil.rmtree(tmp_path / "reports")
    (tmp_path / "reports").mkdir()
    false = replace(first.listing.parts[0], catalog=Catalog((Slot("a", "b", "view"),)))
    old = {"damaged": damaged, "another catalog": lambda: Listing((false,))}
    if fault == "denied once":
        answer_once(view, "createdAt(address)", 0)
    service = serving(old.get(fault, lambda: first.listing), lambda: second.listing)
    assert "limit on the total" in " ".join(follow(service, max_total=DEPOSIT + 1)().warnings)
    down = type("Down", (), {"listings": lambda _: damaged()})()
    assert "limit on the total" in " ".join(follow(down, max_total=DEPOSIT + 1)().warnings)
    assert paid_into(second) == 0


def test_a_counted_listing_that_is_gone_or_a_false_one_holds_nothing_up(
    two_periods, follow, themis
):
    _, second = two_periods
    false = Listing((replace(second.listing.parts[0], campaign=themis.issuer.address),))
    service = serving(damaged, lambda: second.listing, lambda: false)
    assert follow(service, max_total=2 * DEPOSIT)().failing == ["listing 0", "listing 2"]
    assert paid_into(second) == DEPOSIT


def test_a_period_that_has_opened_never_passes_for_cancelled(two_periods, follow, view):
    first, second = two_periods
    fund, phase = first.campaign.fund.address.lower(), "0x" + keccak(text="phase()")[:4].hex()
    view.hooks["eth_call"] = lambda p: (
        (p[0]["to"].lower(), p[0]["data"]) == (fund, phase)
        and {"result": f"0x{Phase.CANCELLED:064x}"}
    )
    follow(max_total=DEPOSIT + 1)()
    assert paid_into(second) == 0


def test_a_saved_period_that_failed_to_load_is_read_again(
    periods, themis, follow, view, monkeypatch
):
    before, period = themis.token_balance(periods.accounts["teas"].address), periods.step()
    themis.issuer.publish_keys(period.campaign)
    follow()()
    period.pass_deadline("open_by")
    monkeypatch.setattr(periods, "facilitator", type("Gone", (), {"listings": lambda _: []})())
    step, view.hooks["eth_call"] = follow(), lambda _: FAILURE
    assert step().failing
    view.hooks.clear()
    assert step().failing + step().failing == []
    assert period.campaign.phase() == Phase.CANCELLED
    assert themis.token_balance(periods.accounts["teas"].address) == before


@pytest.mark.parametrize("seed", range(2))
def test_a_standing_order_under_stale_and_failing_reads(periods, themis, follow, view, seed):
    """There is room for two deposits and a part of one top-up. Two processes follow."""
    rng, chain, limit = random.Random(seed), periods.chain, 2 * DEPOSIT + 10 * UNIT
    steps, made = [follow(max_total=limit) for _ in range(2)], []
    born = {}

    def stale(params):
        """As of any block since the contract was made."""
        to = params[0]["to"].lower()
        if to not in born or rng.random() > 0.15:
            return None
        return view.ask_at(params[0], rng.randint(born[to], chain.block_number()))

    def failing(_):
        return rng.random() < 0.03 and FAILURE

    def rough_weather():
        for fault in (stale, failing, stale, stale, None):
            view.hooks["eth_call"] = fault or (lambda _: None)
            if rng.random() < 0.3:
                steps[rng.randrange(2)] = follow(max_total=limit)
            rng.choice(steps)()
            assert sum(map(paid_into, made)) <= limit

    for number in range(3):
        made.append(period := periods.next(made[-1]) if made else periods.step())
        themis.issuer.publish_keys(campaign := period.campaign)
        for contract in (campaign.policy, campaign.fund):
            born[contract.address.lower()] = chain.block_number()
        rough_weather()
        period.start(absent=["teas"])
        if number == 1:
            made[0].tally()
            periods.facilitator.post_bills(made[0].campaign)
            rough_weather()
            periods.advertisers["teas"].top_up(made[0].campaign)  # The rest by hand.
            limit += 25 * UNIT
            steps[:] = [follow(max_total=limit) for _ in range(2)]
        elif number == 0:
            period.claim_for(*[{TEA: 15}] * 3)  # 35 units over its budget.
    assert list(map(paid_into, made)) == [DEPOSIT + 35 * UNIT, DEPOSIT, 0]
