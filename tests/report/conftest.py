import random

import pytest

from themis_client.report import (
    Account,
    AdRow,
    CampaignSummary,
    CheckResult,
    Period,
    Report,
    TimelineEntry,
)

ADDRESS = "0x" + "c0ffee12" * 5
MILLI = 10**15


def build_report(ads=3, extra=(), **changes):
    """Two advertisers. The rival's prices and budget have digits that occur nowhere else."""
    rng = random.Random(1)
    rows = [
        AdRow("rye", "Bakery", "Rye bread", 1200, 30, 13 * MILLI, 250 * MILLI, 2000),
        AdRow("bun", "Bakery", "", 40, None, 10 * MILLI, None),
        AdRow("rival-ad", "Rival", "Rival's title", 7, 0, 98_765 * MILLI, 87_654 * MILLI),
        *(
            AdRow(f"ad-{i}", "Bakery", "Offer", rng.randrange(900), rng.randrange(9), MILLI, MILLI)
            for i in range(ads - 3)
        ),
        *extra,
    ]
    fields = {
        "title": "Spring campaign",
        "campaigns": (CampaignSummary(ADDRESS, 31337, "Settled", "sealed", 238),),
        "advertiser": None,
        "ads": tuple(rows),
        "accounts": (
            Account("Bakery", 30_000 * MILLI, 0, 23_500 * MILLI, 300 * MILLI, 0, 6_500 * MILLI),
            Account("Rival", 76_543 * MILLI, 0, 691_355 * MILLI, 0, 0, 0),
        ),
        "timeline": (
            TimelineEntry(ADDRESS, "Settled", 1_800_090_000, 90),
            TimelineEntry(ADDRESS, "Created", 1_800_000_000, 4),
        ),
        "starts": 1_800_000_000,
        "ends": 1_800_080_000,
        "trend": (
            Period("Bakery", 1_799_000_000, 900, 20, 11_900 * MILLI, 0),
            Period("Rival", 1_799_000_000, 44_444, 0, 55_555 * MILLI, 0),
            Period("Bakery", 1_800_080_000, 1240, 30, 23_800 * MILLI, 0),
        ),
        "checks": (
            CheckResult(ADDRESS, "Catalog matches its hash", "passed", "5 slots"),
            CheckResult(ADDRESS, "Counts open the sum of all claims", "passed", "238 claims"),
        ),
    }
    return Report(**fields | changes)


@pytest.fixture
def make_report():
    return build_report
