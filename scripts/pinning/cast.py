"""The campaigns of a saved state, and what plain arithmetic says that they pay."""

from dataclasses import dataclass, field
from typing import Any

UNIT = 10**15
DAY = 86_400
FACILITATOR_PERCENT, POOL_PERCENT = 2, 3
USERS = ("alice", "bob", "carol")
ADVERTISERS = ("teas", "maps")
MEMBERS = ("member-1", "member-2", "member-3")
# What Alice sends to Bob out of her first reward.
TRANSFER = 10 * UNIT
SETTINGS = {
    "min_claims": 2,
    "pool_size": len(MEMBERS),
    "threshold": 2,
    "facilitator_fee_bps": 100 * FACILITATOR_PERCENT,
    "pool_fee_bps": 100 * POOL_PERCENT,
    **{
        f"{name}_window": 3_600
        for name in ("registration", "pool", "opening", "claim", "share", "top_up", "settlement")
    },
}
_FOLDED = {"lane": "folded"}

# Advertiser, ad, event and price in units.
_SLOTS = [("teas", "tea", "view", 7), ("teas", "tea", "click", 50), ("maps", "map", "view", 11)]


@dataclass(frozen=True)
class Script:
    """One campaign, named after the phase that it is saved in. `counts` go by user and slot."""

    name: str
    counts: dict[str, tuple[int, int, int]]
    settings: dict[str, Any] = field(default_factory=dict)
    impressions: tuple[int, int, int] = (100, 0, 40)
    paid_members: tuple[str, ...] = MEMBERS

    def orders(self) -> list[tuple[str, str, str, int, int]]:
        """Advertiser, ad, event, reward and impressions. No two campaigns share an ad."""
        return [
            (advertiser, f"{self.name}-{ad}", event, price * UNIT, impressions)
            for (advertiser, ad, event, price), impressions in zip(
                _SLOTS, self.impressions, strict=True
            )
        ]

    def events(self, user: str) -> list[tuple[str, str, int]]:
        pairs = zip(self.orders(), self.counts[user], strict=True)
        return [(order[1], order[2], count) for order, count in pairs if count]

    def totals(self) -> list[int]:
        return [sum(own[slot] for own in self.counts.values()) for slot in range(len(_SLOTS))]

    def budget(self, advertiser: str) -> int:
        return _worth(self.impressions, advertiser)

    def deposit(self, advertiser: str) -> int:
        return self.budget(advertiser) * (100 + FACILITATOR_PERCENT + POOL_PERCENT) // 100

    def shortfall(self, advertiser: str) -> int:
        return max(0, _worth(self.totals(), advertiser) - self.budget(advertiser))

    def payouts(self) -> dict[str, int]:
        """Overruns are topped up. After a failure all users complain and all bills are opened."""
        paid = dict.fromkeys((*USERS, *ADVERTISERS, *MEMBERS, "facilitator"), 0)
        if self.name == "cancelled":
            return paid | {name: self.deposit(name) for name in ADVERTISERS}
        for user, counts in self.counts.items():
            paid[user] = sum(_worth(counts, name) for name in ADVERTISERS)
        for name in ADVERTISERS:
            budget = self.budget(name)
            paid[name] += max(0, budget - _worth(self.totals(), name))
            fee = budget * FACILITATOR_PERCENT // 100
            paid[name if self.name == "failed" else "facilitator"] += fee
            for member in self.paid_members:
                paid[member] += budget * POOL_PERCENT // 100 // len(self.paid_members)
        return paid


def _worth(counts: tuple[int, ...] | list[int], advertiser: str) -> int:
    pairs = zip(_SLOTS, counts, strict=True)
    return sum(slot[3] * UNIT * count for slot, count in pairs if slot[0] == advertiser)


# They are played in this order, and their windows let them be finished in it too.
SCRIPTS = {
    script.name: script
    for script in (
        Script("settled", {"alice": (9, 1, 0), "bob": (3, 0, 9), "carol": (1, 0, 2)}, _FOLDED),
        Script("cancelled", {}),
        Script("failed", {"alice": (2, 0, 5), "bob": (0, 2, 1), "carol": (4, 0, 0)}, _FOLDED),
        Script(
            "billing",
            {"alice": (8, 1, 3), "bob": (6, 0, 0), "carol": (0, 0, 0)},
            {"share_window": 10 * DAY},
            impressions=(10, 0, 40),
        ),
        Script(
            "tallying",
            {"alice": (1, 1, 1), "bob": (5, 0, 7)},
            {"share_window": 10 * DAY, "sealed": False, **_FOLDED},
        ),
        Script(
            "open",
            {"alice": (0, 0, 4), "bob": (7, 1, 0), "carol": (2, 1, 6)},
            {"claim_window": 20 * DAY, **_FOLDED},
            paid_members=MEMBERS[1:],
        ),
        Script(
            "setup",
            {"alice": (3, 0, 8), "bob": (1, 2, 0), "carol": (5, 0, 1)},
            {"registration_window": 40 * DAY, **_FOLDED},
        ),
    )
}
