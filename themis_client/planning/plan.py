"""From advertisers' orders to the parameters of one or more campaigns."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from math import gcd

from themis_client.common.amounts import format_amount
from themis_client.errors import InputError
from themis_client.planning import limits
from themis_client.planning.catalog import Catalog, Slot


@dataclass(frozen=True)
class Order:
    """What an advertiser buys: `impressions` events in a slot, at `reward` base units each."""

    slot: Slot
    reward: int = field(repr=False)
    impressions: int = field(repr=False)

    def __post_init__(self) -> None:
        if type(self.reward) is not int or not 0 <= self.reward <= limits.MAX_BUDGET:
            raise InputError("a reward must be a whole number of base units from 0 to 2^120 - 1")
        if type(self.impressions) is not int or not 0 <= self.impressions <= limits.MAX_IMPRESSIONS:
            raise InputError("impressions must be a whole number from 0 to 2^63 - 1")


@dataclass(frozen=True)
class CampaignPlan:
    """One campaign. `prices`, in reward units, and `impressions` are secret; the rest is public."""

    catalog: Catalog
    unit: int
    prices: tuple[int, ...] = field(repr=False)
    impressions: tuple[int, ...] = field(repr=False)
    max_price: int
    max_per_ad: int
    max_interactions: int

    @property
    def budgets(self) -> tuple[int, ...]:
        """Each advertiser's budget in base units."""
        return tuple(
            self.unit * sum(self.prices[i] * self.impressions[i] for i in self.catalog.slots_of(a))
            for a in range(len(self.catalog.advertisers))
        )

    @property
    def reward_threshold(self) -> int:
        """The most that one claim can earn, in reward units."""
        return self.max_price * self._most_events(len(self.prices))

    def worst_case_overrun(self, max_claims: int) -> tuple[int, ...]:
        """By how many base units each bill could pass its budget, going by public values alone."""
        per_event = self.unit * self.max_price * max_claims
        return tuple(
            max(0, per_event * self._most_events(slots) - budget)
            for slots, budget in zip(self.catalog.slot_counts, self.budgets, strict=True)
        )

    def worst_case_bills(self, max_claims: int) -> tuple[int, ...]:
        """The most that each advertiser can be billed at its own prices, in base units."""
        return tuple(
            limits.worst_case_bill(
                [self.unit * self.prices[i] for i in self.catalog.slots_of(a)],
                self.max_per_ad,
                self.max_interactions,
                max_claims,
            )
            for a in range(len(self.catalog.advertisers))
        )

    def _most_events(self, slots: int) -> int:
        return limits.most_events(slots, self.max_per_ad, self.max_interactions)


def plan_campaigns(
    orders: Iterable[Order],
    *,
    max_slots: int = limits.MAX_SLOTS,
    max_per_ad: int = limits.DEFAULT_MAX_PER_AD,
    max_interactions: int | None = None,
) -> list[CampaignPlan]:
    """Group orders by advertiser and split them evenly into campaigns that fit the limits."""
    _check_range("max_slots", max_slots, limits.MAX_SLOTS)
    _check_range("max_per_ad", max_per_ad, limits.MAX_PER_AD)
    if max_interactions is not None:
        _check_range("max_interactions", max_interactions, limits.MAX_INTERACTIONS)
    ads = _group_by_ad(orders)
    if max_slots == 1:
        ads = [[order] for ad in ads for order in ad]
    return [_plan(part, max_per_ad, max_interactions) for part in _split(ads, max_slots)]


def _check_range(name: str, value: int, highest: int) -> None:
    if not 1 <= value <= highest:
        raise InputError(f"{name} must be from 1 to {highest:,}, not {value:,}")


def _group_by_ad(orders: Iterable[Order]) -> list[list[Order]]:
    """Each ad's orders; advertisers, and ads within them, in order of first appearance."""
    advertisers: dict[str, dict[str, list[Order]]] = {}
    owners: dict[str, str] = {}
    for order in orders:
        slot = order.slot
        if owners.setdefault(slot.ad, slot.advertiser) != slot.advertiser:
            raise InputError(f"ad {slot.ad!r} has two advertisers; give each ad an id of its own")
        ad = advertisers.setdefault(slot.advertiser, {}).setdefault(slot.ad, [])
        if any(other.slot.event == slot.event for other in ad):
            raise InputError(f"ad {slot.ad!r} has more than one {slot.event} slot")
        ad.append(order)
    if not advertisers:
        raise InputError("a campaign needs at least one ad")
    return [ad for ads in advertisers.values() for ad in ads.values()]


def _split(ads: list[list[Order]], max_slots: int) -> list[list[Order]]:
    """The fewest parts, with the largest of them as small as it can be."""
    fewest = len(_fill(ads, max_slots))
    sizes = range(max(map(len, ads)), max_slots + 1)
    smallest = bisect_left(sizes, True, key=lambda size: len(_fill(ads, size)) <= fewest)
    return _fill(ads, sizes[smallest])


def _fill(ads: list[list[Order]], size: int) -> list[list[Order]]:
    parts: list[list[Order]] = [[]]
    names: set[str] = set()
    for ad in ads:
        names.add(ad[0].slot.advertiser)
        if len(parts[-1]) + len(ad) > size or len(names) > limits.MAX_ADVERTISERS:
            parts.append([])
            names = {ad[0].slot.advertiser}
        parts[-1].extend(ad)
    return parts


def _plan(orders: Sequence[Order], max_per_ad: int, max_interactions: int | None) -> CampaignPlan:
    unit = _choose_unit(orders)
    prices = tuple(order.reward // unit for order in orders)
    plan = CampaignPlan(
        catalog=Catalog(tuple(order.slot for order in orders)),
        unit=unit,
        prices=prices,
        impressions=tuple(order.impressions for order in orders),
        # Rounded up to whole hex digits, so that it gives away only the size of the top price.
        max_price=next(bound for bound in (0xFF, 0xFFF, 0xFFFF) if bound >= max(prices)),
        max_per_ad=max_per_ad,
        max_interactions=max_interactions or min(limits.MAX_INTERACTIONS, len(orders) * max_per_ad),
    )
    for name, budget in zip(plan.catalog.advertisers, plan.budgets, strict=True):
        if budget > limits.MAX_BUDGET:
            raise InputError(
                f"the budget of {name!r} is {format_amount(budget)} tokens, and must be below "
                "2^120 base units; lower its rewards or impressions"
            )
    return plan


def _choose_unit(orders: Sequence[Order]) -> int:
    """A unit that divides every reward. It is public, and a power of ten says least of them."""
    common = gcd(*(order.reward for order in orders))
    if common == 0:
        return limits.MIN_UNIT
    top = max(orders, key=lambda order: order.reward)
    lowest = max(limits.MIN_UNIT, -(-top.reward // limits.MAX_PRICE))
    if lowest > limits.MAX_UNIT:
        raise InputError(f"{_describe(top)} is too large: a reward unit must be below 2^96")
    power_of_ten = 1
    while common % (10 * power_of_ten) == 0 and 10 * power_of_ten <= limits.MAX_UNIT:
        power_of_ten *= 10
    if power_of_ten >= lowest:
        return power_of_ten
    for divisor in range(1, min(common // lowest, limits.MAX_PRICE) + 1):
        if common % divisor == 0 and common // divisor <= limits.MAX_UNIT:
            return common // divisor
    step = 10 ** len(str(lowest - 1))
    finest = next((order for order in orders if order.reward % step), top)
    raise InputError(
        f"no reward unit fits without rounding: a unit is at least {limits.MIN_UNIT} base units "
        f"and a reward at most {limits.MAX_PRICE:,} units. The largest reward is {_describe(top)}, "
        f"and {_describe(finest)} is too fine for that. Round every reward to a multiple of "
        f"{format_amount(step)}, or put the largest in a campaign of their own"
    )


def _describe(order: Order) -> str:
    return f"{format_amount(order.reward)} ({order.slot.event} of {order.slot.ad!r})"
