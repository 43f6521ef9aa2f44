"""Shares that bring an advertiser's next bill to just under its budget, from earlier counts."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice
from math import exp, log, sqrt
from statistics import fmean
from typing import NamedTuple

from themis_client.errors import InputError
from themis_client.planning.catalog import Catalog, Slot, combine_ads
from themis_client.planning.contest import AdMarket, Contest
from themis_client.planning.delivery import MILLION
from themis_client.planning.forecast import Reading, forecast
from themis_client.planning.plan import Order

TARGET = 0.84  # of the budget: about as many times above 70% as below 100%
STEP = 1.03
PERIODS_USED = 8
# From 1 down to 0.0001. They are coarse, so that a share gives no exact sum of prices.
FACTORS = tuple(STEP**-n for n in range(312))

# The first is what `choose_ad` does with one interest. Counts must tell against it to unseat it.
_CONTESTS = (
    Contest(1, 0),
    *(Contest(strength, 0) for strength in (0, 0.25, 0.5, 0.75)),
    *(Contest(1, overlap) for overlap in (0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.7, 1)),
)
_HEAD_START = 2.5  # in log likelihood


class PastPeriod(NamedTuple):
    """One tallied campaign. A split catalog gives several of the same age."""

    age: int  # periods before the one being planned, 1 or more
    catalog: Catalog  # with the shares that it had
    counts: Sequence[int]  # by slot


def paced_orders(
    orders: Sequence[Order], history: Sequence[PastPeriod], *, paced: Collection[str] | None = None
) -> list[Order]:
    """One advertiser's orders, with every ad's share lowered by the same factor.

    One factor says nothing of which ad is dearer. Without history the orders stay as they are.
    `paced` names all advertisers who are paced in this period; by default it is guessed.
    """
    names = {order.slot.advertiser for order in orders}
    if len(names) > 1:
        raise InputError(f"these orders name {len(names)} advertisers; pace each one's on its own")
    ads = combine_ads(order.slot for order in orders)
    billed = [order for order in orders if order.reward and ads[order.slot.ad].share]
    periods = _periods(billed, history) if billed else []
    if not periods:
        return list(orders)
    budget = sum(order.reward * order.impressions for order in orders)
    factor = _factor(billed, ads, budget, periods, paced)
    if factor == 1:
        return list(orders)
    shares = {ad: _lowered(slot.share, factor) for ad, slot in ads.items()}
    return [replace(o, slot=replace(o.slot, share=shares[o.slot.ad])) for o in orders]


def _lowered(share: float, factor: float) -> float:
    return min(share, max(share * factor, 1 / MILLION))


class _Period:
    """A past period, and in it the slots of one advertiser that anyone could be shown."""

    def __init__(self, age: int, parts: Sequence[PastPeriod], orders: Sequence[Order]) -> None:
        self.age = age
        self.ads = combine_ads(slot for part in parts for slot in part.catalog.slots)
        self.counts: dict[tuple[str, str], float] = {
            (slot.ad, slot.event): count
            for part in parts
            for slot, count in zip(part.catalog.slots, part.counts, strict=True)
            if slot.advertiser == orders[0].slot.advertiser and self.ads[slot.ad].share
        }
        self._market = AdMarket(self.ads.values())
        self._orders = orders

    def demand(self, contest: Contest) -> list[float]:
        """What each order would have cost if its ad had won every page view of its audience."""
        reach = {ad: self._market.reach(ad, contest) for ad, _ in self.counts}
        return self._costs({key: count / reach[key[0]] for key, count in self.counts.items()})

    def variance(self) -> float | None:
        """Of the bill's logarithm, if counts are Poisson. None if the bill is zero."""
        costs = self._costs(self.counts)
        spread = sum(o.reward * cost for o, cost in zip(self._orders, costs, strict=True))
        return spread / sum(costs) ** 2 if spread else None

    def _costs(self, counts: dict[tuple[str, str], float]) -> list[float]:
        """A new slot is taken to do as the average one of its event or, without any, as ordered."""
        by_event = defaultdict(list)
        for (_, event), count in counts.items():
            by_event[event].append(count)
        usual = {event: fmean(found) for event, found in by_event.items()}
        return [
            o.reward * counts.get((o.slot.ad, o.slot.event), usual.get(o.slot.event, o.impressions))
            for o in self._orders
        ]


def _periods(orders: Sequence[Order], history: Sequence[PastPeriod]) -> list[_Period]:
    """Those that the advertiser took part in, newest first."""
    by_age = defaultdict(list)
    for part in history:
        if part.age < 1:
            raise InputError(f"a past period's age must be 1 or more, not {part.age}")
        if len(part.counts) != len(part.catalog.slots) or min(part.counts) < 0:
            raise InputError("a past period needs one count of 0 or more for each of its slots")
        by_age[part.age].append(part)
    periods = (_Period(age, by_age[age], orders) for age in sorted(by_age))
    return list(islice((period for period in periods if period.counts), PERIODS_USED))


def _factor(
    orders: Sequence[Order],
    ads: dict[str, Slot],
    budget: int,
    periods: Sequence[_Period],
    paced: Collection[str] | None,
) -> float:
    if not budget:
        return FACTORS[-1]
    measured = [(period, variance) for period in periods if (variance := period.variance())]
    newest = periods[0]
    past_shares = (newest.ads[ad].share for ad in {ad for ad, _ in newest.counts})
    last_factor = min(1, fmean(past_shares) / fmean(ad.share for ad in ads.values() if ad.share))
    if not measured or measured[0][0] is not newest:  # no measure of demand: feel the way up
        raised = last_factor * (2 if any(p.variance() for p in periods[:2]) else 4)
        return min(FACTORS, key=lambda factor: abs(log(factor / raised)))
    market = _next_market(ads, newest, paced, last_factor)

    def bill(demand: Sequence[float], contest: Contest, factor: float) -> float:
        reach = (market.reach(o.slot.ad, contest, factor / last_factor) for o in orders)
        return sum(cost * part for cost, part in zip(demand, reach, strict=True))

    guesses = []
    for contest in _CONTESTS:
        readings = [
            Reading(period.age, log(bill(period.demand(contest), contest, last_factor)), variance)
            for period, variance in measured
        ]
        value, evidence = forecast(readings)
        growth = exp(value - readings[0].value)
        guesses.append((evidence + _HEAD_START * (contest is _CONTESTS[0]), contest, growth))
    _, contest, growth = max(guesses)
    demand, limit = newest.demand(contest), TARGET * sqrt(STEP) * budget / growth
    first = bisect_left(FACTORS, True, key=lambda factor: bill(demand, contest, factor) <= limit)
    return FACTORS[min(first, len(FACTORS) - 1)]


def _next_market(
    ads: dict[str, Slot], newest: _Period, paced: Collection[str] | None, last_factor: float
) -> AdMarket:
    """The newest period's market with today's ads, at the factor that they had then."""
    name = next(iter(ads.values())).advertiser
    others = [ad for ad in newest.ads.values() if ad.advertiser != name and ad.ad not in ads]
    if paced is None:  # before pacing shows in any catalog, the guess that keeps the budget
        paced = {ad.advertiser for ad in others if ad.share < 1 or last_factor > 1 / sqrt(STEP)}
    own = [replace(ad, share=_lowered(ad.share, last_factor)) for ad in ads.values() if ad.share]
    return AdMarket([*own, *others], moving={name, *paced})
