"""Advertisers that would miss a deadline if the devnet's clock jumped."""

from dataclasses import dataclass

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase


@dataclass(frozen=True)
class Absence:
    """A payment that has not come: a deposit, or else a top-up."""

    advertiser: str
    campaign: str
    is_deposit: bool

    def refusal(self) -> str:
        return (
            f"Campaign {self.campaign} waits for the deposit of {self.advertiser}, and going on "
            "would cancel it. Run `themis advertiser deposit` or `themis advertiser follow`, and "
            "advance again. `themis devnet advance` without options goes on regardless."
        )

    def consequence(self) -> str:
        what = "deposit, so campaign {} is cancelled" if self.is_deposit else "top up campaign {}"
        return (
            f"{self.advertiser} did not {what.format(self.campaign)}. It is left out of new "
            f"periods until you run `themis facilitator readmit {self.advertiser}`"
        )


def absences(campaign: Campaign, past: int) -> list[Absence]:
    """Those whose deadline is between now and `past`."""
    phase, schedule = campaign.phase(), campaign.terms.schedule
    deadline = {Phase.SETUP: schedule.open_by, Phase.BILLING: schedule.top_up_by}.get(phase)
    if deadline is None or not campaign.chain.now() <= deadline <= past:
        return []
    return [
        Absence(account.advertiser, campaign.address, not account.deposited)
        for account in map(campaign.account, range(len(campaign.bookings)))
        if not account.deposited or account.shortfall > account.top_up
    ]
