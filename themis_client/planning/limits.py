"""The protocol's public limits, and how a wallet's counts are cut down to fit them."""

from collections.abc import Sequence

MAX_SLOTS = 512
MAX_ADVERTISERS = 64
DEFAULT_MAX_PER_AD = 15
MAX_PER_AD = 31
MAX_INTERACTIONS = 65_535
MAX_PRICE = 65_535
MIN_CLAIMS = 2
MAX_CLAIMS = 2**24
MIN_UNIT = 100
MAX_UNIT = 2**96 - 1
MAX_BUDGET = 2**120 - 1
MAX_IMPRESSIONS = 2**63 - 1


def most_events(slots: int, max_per_ad: int, max_interactions: int) -> int:
    """How many events one claim can count in so many slots."""
    return min(max_interactions, slots * max_per_ad)


def worst_case_bill(
    rewards: Sequence[int], max_per_ad: int, max_interactions: int, max_claims: int
) -> int:
    """The most that slots with these rewards can be billed: every claim fills the dearest first."""
    counts = trim_counts([max_per_ad] * len(rewards), max_per_ad, max_interactions)
    dearest = sorted(rewards, reverse=True)
    return max_claims * sum(reward * count for reward, count in zip(dearest, counts, strict=True))


def trim_counts(counts: Sequence[int], max_per_ad: int, max_interactions: int) -> list[int]:
    """Return what fits one claim: each slot capped, then slots kept in order up to the total."""
    kept = []
    room = max_interactions
    for count in counts:
        kept.append(min(count, max_per_ad, room))
        room -= kept[-1]
    return kept
