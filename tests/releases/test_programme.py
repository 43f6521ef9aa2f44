"""Today's code carries on a programme that a release left in the middle of a period."""

from contextlib import closing

import pytest

from pinning import steps
from pinning.cast import FACILITATOR_PERCENT, POOL_PERCENT
from pinning.clock import wall_clock
from pinning.following import REPORTS, follow
from pinning.programme_state import PROGRAMME
from support.releases import assert_audit_passes, withdraw_fees_and_refunds
from themis_client import Facilitator, Phase, format_amount, read_programme

STATE = "programme"
FEES = FACILITATOR_PERCENT + POOL_PERCENT


@pytest.fixture(autouse=True)
def _in_the_time_of_the_chain():
    """By today's date there would be no time left to ask the witness."""
    with wall_clock(3_600):
        yield


@pytest.fixture
def scheduler(p):
    return p.facilitator.schedule(read_programme(p.folder / PROGRAMME))


def budget(p, advertiser):
    _, reward, impressions = p.manifest["ads"][advertiser]
    return reward * impressions


def deposit(p, advertiser):
    return budget(p, advertiser) * (100 + FEES) // 100


def bill(p, advertiser, period):
    ad, reward, _ = p.manifest["ads"][advertiser]
    return reward * sum(views.get(ad, 0) for views in p.manifest["views"][period].values())


def earned(p, user):
    rewards = {ad: reward for ad, reward, _ in p.manifest["ads"].values()}
    periods = [views.get(user, {}) for views in p.manifest["views"].values()]
    return sum(rewards[ad] * count for views in periods for ad, count in views.items())


def spent(p, advertiser):
    return p.manifest["tokens"] - p.tokens(p.accounts[advertiser].address)


def create_next_period(p, scheduler):
    p.pass_time(scheduler.programme.creation_time(p.campaign("open").terms.schedule.claim_by))
    scheduler.step().save(p.listing_file("next"))
    p.issuer.publish_keys(p.campaign("next"))
    return p.campaign("next")


@pytest.mark.slow
def test_the_next_period_comes_once_on_time_and_without_the_defaulter(p, scheduler):
    saved = [p.listing(name) for name in ("cancelled", "settled", "open")]
    assert (scheduler.step(), scheduler.warnings, p.facilitator.listings()) == (None, [], saved)
    left_out = [(each.name, each.reason, each.campaign) for each in p.facilitator.left_out()]
    assert left_out == [("bikes", "did not deposit", p.campaign("cancelled").address)]

    campaign = create_next_period(p, scheduler)
    claim_by = p.campaign("open").terms.schedule.claim_by + p.manifest["period"]
    assert campaign.terms.schedule.claim_by == claim_by
    booked = {booking.account: booking.budget for booking in campaign.bookings}
    assert booked == {p.accounts[name].address: budget(p, name) for name in ("teas", "maps")}
    assert (scheduler.step(), len(p.deployment.campaigns())) == (None, 4)


def test_the_waiting_claims_land_in_their_lanes(p):
    campaign = p.campaign("open")
    assert campaign.lanes() == {"folded": 1, "direct": 0}
    assert p.facilitator.flush() == 2
    assert campaign.lanes() == {"folded": 2, "direct": 1}
    assert p.validator.flush() == 1
    assert campaign.lanes() == {"folded": 2, "direct": 2}
    assert p.validator.listings() == [p.listing("open")]


def test_a_claim_that_waited_to_be_folded_goes_direct_without_a_witness(p):
    with steps.without_witnesses(p):
        p.facilitator.flush()
    assert p.campaign("open").lanes() == {"folded": 1, "direct": 2}


@pytest.mark.slow
def test_the_period_ends_and_pays_what_plain_arithmetic_says(p):
    campaign, erin, users = p.campaign("open"), p.wallet("erin"), p.manifest["views"]["open"]
    p.validator.flush()
    report = erin.sync(p.facilitator, None)  # She needs no issuer, since she has her ticket.
    assert (report.notices, erin.has_claim(campaign)) == ([], False)
    p.pass_time(report.next_claim_at)
    erin.sync(p.facilitator, None)
    p.facilitator.flush()
    assert campaign.lanes() == {"folded": 3, "direct": 2}
    steps.collect(p, users)
    steps.tally(p, campaign, p.members)
    p.facilitator.step(campaign)
    assert campaign.phase() == Phase.SETTLED
    assert {user: p.wallet(user).balance() for user in users} == {u: earned(p, u) for u in users}

    follow(p, p.facilitator)
    bills = bill(p, "teas", "settled") + bill(p, "teas", "open")
    assert spent(p, "teas") == bills + 2 * budget(p, "teas") * FEES // 100
    assert len(list((p.folder / REPORTS).glob("*.html"))) == 2
    budgets = budget(p, "teas") + budget(p, "maps")
    assert withdraw_fees_and_refunds(p, campaign) == {
        "teas": 0,
        "maps": budget(p, "maps") - bill(p, "maps", "open"),
        "facilitator": budgets * FACILITATOR_PERCENT // 100,
        **dict.fromkeys(p.members, budgets * POOL_PERCENT // 100 // len(p.members)),
    }
    assert_audit_passes(campaign)


@pytest.mark.slow
def test_the_limit_on_the_total_counts_what_the_release_paid(p, scheduler):
    """That is two deposits and a top-up. The deposit of the cancelled period came back."""
    top_up = bill(p, "teas", "settled") - budget(p, "teas")
    before = 2 * deposit(p, "teas") + top_up
    assert (top_up > 0, spent(p, "teas")) == (True, before)
    create_next_period(p, scheduler)
    needed = before + deposit(p, "teas")
    # It lists only the new period, so the earlier ones are known from the folder alone.
    with closing(Facilitator(p.deployment, p.accounts["facilitator"])) as forgetful:
        forgetful.add_listing(p.listing("next"))
        follow(p, forgetful, "--max-total", format_amount(needed - 1))
        assert spent(p, "teas") == before
        follow(p, forgetful, "--max-total", format_amount(needed))
        assert spent(p, "teas") == needed
