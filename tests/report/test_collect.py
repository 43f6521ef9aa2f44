import pytest

from support.campaigns import UNIT, USERS, orders
from themis_client import Phase
from themis_client.errors import NotYetError
from themis_client.report import Account, AdRow
from themis_client.report.collect import collect_report


def report_of(s, *names):
    return collect_report(s.listing, s.sandbox.deployment, [s.advertisers[name] for name in names])


def test_an_advertisers_report_holds_its_own_figures_over_all_parts(themis_campaign):
    s = themis_campaign(Phase.OPEN, orders=orders(), users=USERS, max_slots=1)
    with pytest.raises(NotYetError, match="no counts yet"):
        report_of(s, "teas")
    report = report_of(s.advance_to(Phase.SETTLED), "teas")
    assert report.ads == (AdRow("tea", "teas", "", 12, 1, 7 * UNIT, 50 * UNIT),)
    # The click slot has a budget of nothing, so that part ran over and was topped up.
    assert report.accounts == (
        Account("teas", 700 * UNIT, 50 * UNIT, 134 * UNIT, 21 * UNIT, 0, 616 * UNIT),
    )
    (row,), (account,) = report.ads, report.accounts
    assert (row.views_ordered, row.clicks_ordered) == (100, 0)
    assert (account.overrun, account.unpaid, account.cost) == (50 * UNIT, 0, 155 * UNIT)
    assert len(report.campaigns) == 2
    assert {check.status for check in report.checks} == {"passed"}
    assert "Settled" in [entry.label for entry in report.timeline]


def test_after_a_failure_the_report_shows_what_came_back(themis_campaign):
    s = themis_campaign(Phase.BILLING, orders=orders(), users=USERS).advance_to(Phase.FAILED)
    s.pass_complaint_window()
    s.sandbox.keeper.close_complaints(s.campaign)
    (account,) = report_of(s, "teas").accounts
    assert account == Account("teas", 700 * UNIT, 0, 0, 21 * UNIT, 14 * UNIT, 700 * UNIT)
    assert account.cost == 7 * UNIT
