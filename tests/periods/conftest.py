import pytest

from support.campaigns import order
from support.periods import Periods


@pytest.fixture
def place(tmp_path):
    return tmp_path / "facilitator.db"


@pytest.fixture
def periods(themis, tmp_path, place):
    ads = {"teas": [order("tea", "teas", 7, 40)], "maps": [order("map", "maps", 11, 40)]}
    return Periods(themis, tmp_path, ads, place)
