"""Ending the campaigns of a pinned release."""

from themis_client import Auditor, Keeper


def assert_audit_passes(campaign):
    findings = list(Auditor(campaign.chain).audit(campaign.address))
    assert [finding for finding in findings if finding.status != "passed"] == []
    assert {"code", "claims", "tally", "bills", "money", "vault"} <= {f.name for f in findings}


def withdraw_fees_and_refunds(p, campaign):
    booked = {booking.account for booking in campaign.bookings}
    paid = {
        n: each.withdraw(campaign) for n, each in p.advertisers.items() if each.address in booked
    }
    for name in (*p.members, "facilitator"):
        paid[name] = Keeper(p.accounts[name]).withdraw(campaign)
    assert p.tokens(campaign.fund.address) == 0
    return paid
