"""Gas forecasts without a chain: linear fits to measurements on Anvil."""

from functools import partial
from typing import TypedDict

from themis_client.chain.limits import MAX_TRANSACTION_BYTES, MAX_TRANSACTION_GAS

PAYMENT_REQUEST = 168_000
PAYMENT_REQUEST_LIMIT = 260_000
RELEASE = 42_000
# The most that a relay pays for plain tokens to leave a fund.
WITHDRAWAL_CAP = 500_000
# A campaign's first batch also fills the storage of the running sums.
_FIRST_BATCH = 585_000
# The signature and fields of a transaction, and what the ABI adds to each claim, rounded up.
_TRANSACTION_FRAME_BYTES, _CLAIM_FRAME_BYTES = 320, 192
_FOLD_FRAME_BYTES = 320


class GasEstimate(TypedDict):
    """Gas totals over a campaign, by step."""

    setup: int
    compute_aggregate: int
    payment_request: int
    settlement: int
    release: int
    total: int


def claim_batch_gas(slots: int, claims: int, sealed: bool, max_per_ad: int) -> int:
    shared = 405_000 + 6_600 * max(slots, 68) + (0 if sealed else 470 * slots)
    each = 735_000 + 10_000 * slots if sealed else 690_000 + 16_950 * slots
    if max_per_ad != 15:  # The range check has a fast path for digits, and a point for each degree.
        each += 60 * max_per_ad * slots + 7_600 * max(0, max_per_ad - 15)
    return shared + claims * each


def claim_batch_limit(slots: int, claims: int, sealed: bool, max_per_ad: int) -> int:
    """A gas limit that suffices, which spares the node the many runs of an estimate."""
    return (claim_batch_gas(slots, claims, sealed, max_per_ad) + _FIRST_BATCH) * 107 // 100


def claims_per_batch(slots: int, sealed: bool, max_per_ad: int) -> int:
    """How many claims, with their aggregates, one transaction holds."""
    words = 157 + 3 * slots + 2 * max(16, max_per_ad + 1) + (12 + slots if sealed else 0)
    size = 32 * words + 65 + _CLAIM_FRAME_BYTES
    count = (MAX_TRANSACTION_BYTES - _TRANSACTION_FRAME_BYTES) // size
    while count > 1 and claim_batch_limit(slots, count, sealed, max_per_ad) > MAX_TRANSACTION_GAS:
        count -= 1
    return count


def fold_gas(slots: int, claims: int, max_per_ad: int, witnesses: int = 1) -> int:
    """With the queued payments. A wider range takes a scalar and a generator for each degree."""
    extra = max(0, max_per_ad - 15)
    shared = 570_000 + 6_500 * max(slots, 20 + extra) + (3_900 + 42 * max_per_ad) * slots
    return shared + 12_000 * witnesses + claims * (292_500 + 50 * slots + 1_100 * extra)


def fold_limit(slots: int, claims: int, max_per_ad: int, witnesses: int) -> int:
    """As `claim_batch_limit`, for a folded batch."""
    return (fold_gas(slots, claims, max_per_ad, witnesses) + _FIRST_BATCH) * 104 // 100


def claims_per_fold(slots: int, max_per_ad: int, witnesses: int = 1) -> int:
    """How many claims one folded batch holds."""
    degree = max(max_per_ad, 15) + 1
    # The sums, ū and the facilitator's responses, with the rounds of up to 64 claims.
    shared = 32 * (52 + 4 * slots + degree + 6 * (degree + 1)) + 65 * (1 + witnesses)
    room = MAX_TRANSACTION_BYTES - _TRANSACTION_FRAME_BYTES - _FOLD_FRAME_BYTES - shared
    count = room // (32 * (54 + degree) + 65)
    while count > 1 and fold_limit(slots, count, max_per_ad, witnesses) > MAX_TRANSACTION_GAS:
        count -= 1
    return count


def join_split_cap(inputs: int, outputs: int) -> int:
    """The most that a relay pays. That leaves over 250,000 to the token and to contract owners."""
    return min(760_000 + 30_000 * inputs + 130_000 * outputs, MAX_TRANSACTION_GAS)


def estimate_gas(
    slots: int,
    claims: int,
    advertisers: int,
    sealed: bool,
    max_per_ad: int = 15,
    *,
    folded: bool = False,
) -> GasEstimate:
    """Forecast the gas of a campaign in which everyone is honest, with a pool of three."""
    if sealed:
        setup = 3_880_000 + 17_400 * slots + 810_000 * advertisers
    else:
        setup = 4_000_000 + 8_800 * slots + 360_000 * advertisers
    settlement = 2_830_000 + 15_000 * slots + 660_000 * advertisers
    size, requests = claims_per_batch(slots, sealed, max_per_ad), PAYMENT_REQUEST * claims
    batch_gas = partial(claim_batch_gas, slots, sealed=sealed, max_per_ad=max_per_ad)
    if folded:
        setup += 130_000 + 2_600 * slots
        size, requests = claims_per_fold(slots, max_per_ad), 0
        batch_gas = partial(fold_gas, slots, max_per_ad=max_per_ad)
    full, rest = divmod(claims, size)
    aggregates = _FIRST_BATCH + full * batch_gas(size) + (batch_gas(rest) if rest else 0)
    return GasEstimate(
        setup=setup,
        compute_aggregate=aggregates,
        payment_request=requests,
        settlement=settlement,
        release=RELEASE * claims,
        total=setup + settlement + aggregates + requests + RELEASE * claims,
    )
