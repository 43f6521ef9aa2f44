"""Shares that bring an advertiser's next bill to just under its budget, from earlier counts."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import exp, log
from statistics import fmean
from typing import NamedTuple

from themis_client.errors import InputError
from themis_client.planning.catalog import Catalog, combine_ads
from themis_client.planning.delivery import MILLION
from themis_client.planning.plan import Order

TARGET = 0.83  # of the budget; about as many times above 70% as below 100%
MIN_FACTOR = 0.001
STEP = 1.03  # the factor is a power of this, so that a share gives no exact sum of prices
PERIODS_USED = 8

_FURTHEST_TREND = 3  # periods over which a trend is carried forward
_LEAST_RESPONSE = 0.3
# Standard deviations: of demand's chance change in a period, of its steady change in a period,
# and of the bill's response to the factor around 1.
_CHANCE, _TREND, _RESPONSE = 0.07, 0.06, 0.25


class PastPeriod(NamedTuple):
    """One tallied campaign. A split catalog gives several of the same age."""

    age: int  # periods before the one being planned, 1 or more
    catalog: Catalog  # with the shares that it had
    counts: Sequence[int]  # by slot


class _Seen(NamedTuple):
    count: float
    share: float


class _Outcome(NamedTuple):
    """What today's orders would have cost in a past period, at that period's factor."""

    age: int
    bill: float
    factor: float


def paced_orders(orders: Sequence[Order], history: Sequence[PastPeriod]) -> list[Order]:
    """One advertiser's orders, with every ad's share lowered by the same factor.

    One factor says nothing of which ad is dearer. Without history the orders stay as they are.
    """
    names = {order.slot.advertiser for order in orders}
    if len(names) > 1:
        raise InputError(f"these orders name {len(names)} advertisers; pace each one's on its own")
    if not any(order.reward for order in orders):
        return list(orders)
    shares = {ad: slot.share for ad, slot in combine_ads(o.slot for o in orders).items()}
    periods = sorted(_by_age(names.pop(), history).items())[:PERIODS_USED]
    outcomes = [_outcome(age, seen, orders, shares) for age, seen in periods]
    factor = _factor(outcomes, sum(order.reward * order.impressions for order in orders))
    factor = STEP ** round(log(max(factor, MIN_FACTOR), STEP))
    if factor >= 1:
        return list(orders)
    lowered = {ad: min(share, max(share * factor, 1 / MILLION)) for ad, share in shares.items()}
    return [replace(o, slot=replace(o.slot, share=lowered[o.slot.ad])) for o in orders]


def _by_age(
    advertiser: str, history: Sequence[PastPeriod]
) -> dict[int, dict[tuple[str, str], _Seen]]:
    """The advertiser's slots that anyone could be shown."""
    periods: dict[int, dict[tuple[str, str], _Seen]] = defaultdict(dict)
    for age, catalog, counts in history:
        if age < 1:
            raise InputError(f"a past period's age must be 1 or more, not {age}")
        if len(counts) != len(catalog.slots) or min(counts) < 0:
            raise InputError("a past period needs one count of 0 or more for each of its slots")
        for slot, count in zip(catalog.slots, counts, strict=True):
            if slot.advertiser == advertiser and (share := catalog.ads[slot.ad].share):
                periods[age][slot.ad, slot.event] = _Seen(count, share)
    return periods


def _outcome(
    age: int, seen: dict[tuple[str, str], _Seen], orders: Sequence[Order], shares: dict[str, float]
) -> _Outcome:
    """A new slot is taken to do as the average one of its event or, without any, as ordered."""
    usual_share = fmean(past.share for past in seen.values())
    usual = {
        event: usual_share * fmean(p.count / p.share for (_, e), p in seen.items() if e == event)
        for event in {event for _, event in seen}
    }
    bill = unpaced = 0.0
    factors = []
    for order in orders:
        slot = order.slot
        if ordered := shares[slot.ad]:
            guess = usual.get(slot.event, order.impressions * usual_share / ordered)
            count, share = seen.get((slot.ad, slot.event), (guess, usual_share))
            bill += order.reward * count
            unpaced += order.reward * count * ordered / share
            factors.append(share / ordered)
    return _Outcome(age, bill, bill / unpaced if bill else fmean(factors or [1]))


def _factor(outcomes: Sequence[_Outcome], budget: int) -> float:
    """`outcomes` has the newest first."""
    if not outcomes:
        return 1
    if not budget:
        return MIN_FACTOR
    newest = outcomes[0]
    if not newest.bill:  # no measure of demand, so feel the way up
        return newest.factor * (2 if any(outcome.bill for outcome in outcomes[:2]) else 4)
    trend, response = _fit([outcome for outcome in outcomes if outcome.bill])
    gap = log(TARGET * budget / newest.bill) - trend * min(newest.age, _FURTHEST_TREND)
    return newest.factor * exp(gap / response)


def _fit(outcomes: Sequence[_Outcome]) -> tuple[float, float]:
    """Fits `change in log bill = trend * periods + response * change in log factor`.

    The response is below 1 where ads compete for page views, since a wallet that drops one ad
    shows the others more. This ridge regression pulls the trend towards 0 and the response to 1.
    """
    tt, tr, rr = (_CHANCE / _TREND) ** 2, 0.0, (_CHANCE / _RESPONSE) ** 2
    ty = ry = 0.0
    for new, old in pairwise(outcomes):
        periods = old.age - new.age
        moved = log(new.factor / old.factor)
        surprise = log(new.bill / old.bill) - moved
        tt += periods
        tr += moved
        rr += moved * moved / periods
        ty += surprise
        ry += moved * surprise / periods
    response = 1 + (tt * ry - tr * ty) / (tt * rr - tr * tr)
    response = min(1.0, max(_LEAST_RESPONSE, response))
    return (ty - tr * (response - 1)) / tt, response
