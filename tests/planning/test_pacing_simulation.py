"""Pacing against simulated wallets: 2,000 users, 8 periods, demand at three times the budgets.

`lag` is the age of the newest counts. It is 2 in a programme, which plans a period before the
last one is tallied.
Run this file to print the rates over many seeds.
"""

import random
from collections import Counter
from functools import cache
from itertools import cycle
from typing import NamedTuple

import pytest

from themis_client.planning.catalog import Catalog, Slot
from themis_client.planning.choosing import CampaignAds, choose_ad
from themis_client.planning.limits import trim_counts
from themis_client.planning.pacing import PastPeriod, paced_orders
from themis_client.planning.plan import Order

USERS, PERIODS, ADVERTISERS, ADS_EACH = 2000, 8, 4, 3
MAX_PER_AD, MAX_INTERACTIONS = 15, 100
VISITS, CLICK_RATE = 2, 0.05  # a user's first page views in each topic; clicks for each view
DRIFTS = {
    "rise": lambda rng: 1.1,
    "fall": lambda rng: 0.9,
    "walk": lambda rng: rng.uniform(0.9, 1.1),
    "jumps": lambda rng: rng.choice((0.9, 1.1)),
}


class Setting(NamedTuple):
    """Ads are dealt out over the topics, and every user reads `read` of the topics."""

    topics: int = 4
    read: int = 4
    together: int = 1  # interests that a wallet passes for one page view
    paced: int = ADVERTISERS


USUAL = Setting()
SETTINGS = {
    "three ads compete for each page view": USUAL,
    "no ads compete": Setting(topics=12),
    "one advertiser is paced": Setting(paced=1),
    "each user reads one topic": Setting(read=1),
    "two interests at once": Setting(together=2),
}


class AdMarket:
    def __init__(self, seed, setting):
        self.rng = rng = random.Random(seed)
        ads = [(f"ad-{a}-{i}", f"shop-{a}") for a in range(ADVERTISERS) for i in range(ADS_EACH)]
        topics = [f"topic{n}" for n in range(setting.topics)]
        self.rewards = {}
        for (ad, shop), topic in zip(ads, cycle(topics)):
            self.rewards[Slot(ad, shop, "view", segments=[topic])] = rng.randint(1, 5) * 100
            self.rewards[Slot(ad, shop, "click")] = rng.randint(5, 25) * 100
        self.users = []
        for _ in range(USERS):
            read = rng.sample(topics, setting.read)
            pages = [(read * 2)[n : n + setting.together] for n in range(setting.read)]
            self.users.append((pages, rng.gammavariate(4, 0.25), {a: rng.random() for a, _ in ads}))

    def counts(self, catalog, demand):
        shelves, totals = [CampaignAds(catalog, MAX_PER_AD, MAX_INTERACTIONS)], Counter()
        for pages, activity, draws in self.users:
            events = self._browse(shelves, pages, VISITS * demand * activity, draws)
            kept = trim_counts(list(events.values()), MAX_PER_AD, MAX_INTERACTIONS)
            totals.update(dict(zip(events, kept, strict=True)))
        return [totals[slot.ad, slot.event] for slot in catalog.slots]

    def _browse(self, shelves, pages, visits, draws):
        rng, events = self.rng, {}
        wallet = {"unclaimed": events, "viewed_today": {}, "draw": draws.get, "pick": rng.choice}
        for interests in pages:
            for _ in range(int(visits + rng.random())):
                if (slot := choose_ad(shelves, interests, **wallet)) is None:
                    break
                for event in ("view", "click") if rng.random() < CLICK_RATE else ("view",):
                    events[slot.ad, event] = events.get((slot.ad, event), 0) + 1
        return events


@cache
def simulate(seed, drift, setting=USUAL, *, pacing=True, lag=2):
    """For each period, every advertiser's bill as a part of its budget."""
    market = AdMarket(seed, setting)
    unpaced = market.counts(Catalog(tuple(market.rewards)), 1)
    books = {}
    for (slot, reward), count in zip(market.rewards.items(), unpaced, strict=True):
        books.setdefault(slot.advertiser, []).append(Order(slot, reward, round(count / 3)))
    paced = list(books)[: setting.paced] if pacing else []
    tallies, ratios, demand = [], [], 1.0
    for period in range(PERIODS):
        history = [PastPeriod(period - n, *t) for n, t in enumerate(tallies) if period - n >= lag]
        orders = []
        for name, book in books.items():
            orders += paced_orders(book, history, paced=paced) if name in paced else book
        catalog = Catalog(tuple(order.slot for order in orders))
        counts = market.counts(catalog, demand)
        tallies.append((catalog, counts))
        ratios.append(
            [
                sum(orders[i].reward * counts[i] for i in own)
                / sum(orders[i].reward * orders[i].impressions for i in own)
                for own in map(catalog.slots_of, range(setting.paced))
            ]
        )
        demand *= DRIFTS[drift](market.rng)
    return ratios


def bills(seeds, drift, after=2, **options):
    return [r for seed in seeds for row in simulate(seed, drift, **options)[after:] for r in row]


def within(ratios):
    return sum(0.7 <= ratio <= 1 for ratio in ratios) / len(ratios)


each_drift = pytest.mark.parametrize("drift", ["rise", "fall", "walk"])


def test_without_pacing_every_bill_overruns():
    assert min(bills([0], "fall", pacing=False)) > 1


@each_drift
def test_nine_in_ten_with_the_last_periods_counts(drift):
    assert within(bills([0], drift, lag=1)) >= 0.9


@each_drift
def test_most_bills_fit_with_a_programmes_lag(drift):
    ratios = bills([0], drift)
    assert within(ratios) >= 0.7
    assert min(ratios) > 0.5 and max(ratios) < 1.3


@pytest.mark.slow
@each_drift
def test_eight_in_ten_over_many_seeds_with_a_programmes_lag(drift):
    assert within(bills(range(20), drift)) >= 0.8


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="two periods of drift pass unseen; see docs/ads.md")
@each_drift
def test_nine_in_ten_over_many_seeds_with_a_programmes_lag(drift):
    assert within(bills(range(20), drift)) >= 0.9


def print_rates():
    rows = [("three ads compete for each page view", USUAL, 2, 20), ("no lag", USUAL, 1, 8)]
    rows += [(name, setting, 2, 4) for name, setting in SETTINGS.items() if setting != USUAL]
    for name, setting, lag, seeds in rows:
        for drift in list(DRIFTS)[: 4 if (setting, lag) == (USUAL, 2) else 3]:
            options = {"setting": setting, "lag": lag}
            early, middle, late = (bills(range(seeds), drift, n, **options) for n in (2, 3, 4))
            print(
                f"{name}, {drift}, {seeds} seeds: {within(early):.1%} from period 3, "
                f"{within(middle):.1%} from 4, {within(late):.1%} from 5; "
                f"{sum(r > 1 for r in early) / len(early):.1%} over, the largest {max(early):.0%}",
                flush=True,
            )


if __name__ == "__main__":
    print_rates()
