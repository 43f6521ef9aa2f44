"""How much of its audience's page views an ad wins, when other ads compete for them.

A wallet that drops one ad shows the others more. So where rivals are paced together, halving
every share takes far less than half off each bill.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from math import exp, expm1, log1p
from typing import NamedTuple

from themis_client.planning.catalog import Slot
from themis_client.planning.delivery import UNTARGETED, segment_key

_LEAST_LEFT_OVER = 0.01


class Contest(NamedTuple):
    """A guess at what wallets do, which no catalog shows."""

    strength: float  # 1 if page views are scarce; 0 if every ad that may be shown fills its caps
    overlap: float  # the chance that a wallet also has the interest of another segment


class _Group(NamedTuple):
    """Ads with sums of their shares, and of the squares."""

    moves: bool
    shares: float
    squares: float


class AdMarket:
    """All the ads of one period. Those of `moving` advertisers follow the factor in `reach`."""

    def __init__(self, ads: Iterable[Slot], moving: Collection[str] = ()) -> None:
        self._ads: dict[str, tuple[frozenset[str], _Group]] = {}
        members = defaultdict(list)
        for ad in ads:
            audience = frozenset(map(segment_key, ad.segments)) - {UNTARGETED}
            group = _Group(ad.advertiser in moving, ad.share, ad.share**2)
            self._ads[ad.ad] = audience, group
            members[audience].append(group)
        self._groups = {audience: _merge(groups) for audience, groups in members.items()}
        self._sides: dict[frozenset[str], tuple[list[_Group], list[_Group]]] = {}

    def reach(self, ad: str, contest: Contest, factor: float = 1) -> float:
        """The part of its audience's page views that an ad gets at `factor` times its share."""
        audience, own = self._ads[ad]
        near, far = self._near_and_far(audience)
        expected, squares = _moments(near, 1, factor)
        expected -= factor * own.shares
        squares -= factor**2 * own.squares
        far_expected, far_squares = _moments(far, contest.overlap, factor)
        if audience:
            won = _chance_of_pick(expected + far_expected, squares + far_squares)
        else:  # targeted ads go first
            won = max(exp(-far_expected), _LEAST_LEFT_OVER) * _chance_of_pick(expected, squares)
        return float(own.shares * factor * won**contest.strength)

    def _near_and_far(self, audience: frozenset[str]) -> tuple[list[_Group], list[_Group]]:
        """The ads that have a segment in common with this audience, and the other targeted ones."""
        if audience not in self._sides:
            near: list[_Group] = []
            far: list[_Group] = []
            for theirs, groups in self._groups.items():
                if theirs == audience or not theirs.isdisjoint(audience):
                    near += groups
                elif theirs:
                    far += groups
            self._sides[audience] = _merge(near), _merge(far)
        return self._sides[audience]


def _merge(groups: list[_Group]) -> list[_Group]:
    sides = {moves: [g for g in groups if g.moves == moves] for moves in (False, True)}
    return [
        _Group(moves, sum(g.shares for g in side), sum(g.squares for g in side))
        for moves, side in sides.items()
        if side
    ]


def _moments(groups: list[_Group], chance: float, factor: float) -> tuple[float, float]:
    expected = squares = 0.0
    for group in groups:
        weight = chance * factor if group.moves else chance
        expected += weight * group.shares
        squares += weight**2 * group.squares
    return expected, squares


def _chance_of_pick(expected: float, squares: float) -> float:
    """The mean of 1 / (1 + rivals), for a binomial number of rivals with these two moments."""
    if expected < 1e-6 or squares <= 0:
        return 1
    each = squares / expected
    trials = expected / each + 1
    anyone = -expm1(trials * log1p(-each)) if each < 1 else 1
    return anyone / (trials * each)
