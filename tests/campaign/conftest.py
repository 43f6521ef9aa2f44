import pytest

from support.campaigns import USERS, orders
from themis_client import Phase


@pytest.fixture
def play(themis_campaign):
    """The small campaign of support/campaigns.py, at the start of a phase."""

    def start(phase=Phase.OPEN, tea_impressions=100, users=USERS, **settings):
        return themis_campaign(phase, orders=orders(tea_impressions), users=users, **settings)

    return start
