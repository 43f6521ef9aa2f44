"""When a campaign is over for those who wait for its money."""

from themis_client.contracts.campaign import Campaign
from themis_client.contracts.terms import Phase


def has_ended(campaign: Campaign, phase: Phase) -> bool:
    """Whether its money has been divided."""
    if phase == Phase.FAILED:
        return bool(campaign.fund.read("complaintsClosed"))
    return phase in (Phase.SETTLED, Phase.CANCELLED)
