"""A creation that an earlier release began keeps its series."""

import pytest

from themis_client import CampaignSettings
from themis_client.roles.operator.facilitator import _series_bytes

ISSUER = "0x" + "11" * 20
RELEASED = (
    f"CampaignSettings(issuer='{ISSUER}', sealed=True, max_slots=512, max_per_ad=15, "
    "max_interactions=None, min_claims=10, max_claims=10000, pool_size=5, threshold=3, "
    "seed_oracle=None, facilitator_fee_bps=200, pool_fee_bps=100, registration_window=86400, "
    "pool_window=3600, opening_window=86400, claim_window=604800, share_window=86400, "
    "top_up_window=86400, settlement_window=86400"
)


@pytest.mark.parametrize(("lane", "ending"), [("direct", ")"), ("folded", ", lane='folded')")])
def test_the_settings_give_the_released_bytes(lane, ending):
    assert _series_bytes(CampaignSettings(issuer=ISSUER, lane=lane)) == (RELEASED + ending).encode()
