"""A rough gas forecast for one campaign, made without a chain."""

from typing import TypedDict

# A claim sent in a batch, which shares the cost of the common generators.
CLAIM_BASE = 1_050_000
CLAIM_PER_SLOT = 13_800
OPEN_CLAIM_BASE = 950_000
OPEN_CLAIM_PER_SLOT = 13_800
PAYMENT_REQUEST = 200_000
RELEASE = 100_000

# Creation, policies, the pool and deposits.
SETUP_BASE = 6_000_000
SETUP_PER_SLOT = 30_000
SETUP_PER_ADVERTISER = 250_000
SEALED_SETUP_PER_ADVERTISER = 500_000

# Tally, bills and settlement.
SETTLEMENT_BASE = 2_500_000
SETTLEMENT_PER_SLOT = 25_000
SETTLEMENT_PER_ADVERTISER = 750_000


class GasEstimate(TypedDict):
    """Gas totals over a campaign, by step."""

    setup: int
    compute_aggregate: int
    payment_request: int
    settlement: int
    release: int
    total: int


def estimate_gas(slots: int, claims: int, advertisers: int, sealed: bool) -> GasEstimate:
    """Forecast the gas of a campaign in which everyone is honest."""
    if sealed:
        claim = CLAIM_BASE + CLAIM_PER_SLOT * slots
        per_advertiser = SETUP_PER_ADVERTISER + SEALED_SETUP_PER_ADVERTISER
    else:
        claim = OPEN_CLAIM_BASE + OPEN_CLAIM_PER_SLOT * slots
        per_advertiser = SETUP_PER_ADVERTISER
    setup = SETUP_BASE + SETUP_PER_SLOT * slots + per_advertiser * advertisers
    settlement = (
        SETTLEMENT_BASE + SETTLEMENT_PER_SLOT * slots + SETTLEMENT_PER_ADVERTISER * advertisers
    )
    return GasEstimate(
        setup=setup,
        compute_aggregate=claim * claims,
        payment_request=PAYMENT_REQUEST * claims,
        settlement=settlement,
        release=RELEASE * claims,
        total=setup + settlement + (claim + PAYMENT_REQUEST + RELEASE) * claims,
    )


PAYMENT_REQUEST_LIMIT = 260_000


def claim_batch_limit(slots: int, claims: int, sealed: bool, max_per_ad: int) -> int:
    return (
        900_000
        + 7_500 * max(slots, 68)
        + claims * (900_000 + (11_500 if sealed else 18_000) * slots)
    )
