"""An earlier path of `themis_client.planning.plan`."""

from themis_client.planning.plan import CampaignPlan, Order, plan_campaigns

__all__ = ["CampaignPlan", "Order", "plan_campaigns"]
