"""Shares from earlier counts, case by case."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.errors import InputError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.planning.pacing import FACTORS, TARGET, PastPeriod, paced_orders
from themis_client.planning.plan import Order


def order(ad="a", reward=100, impressions=10_000, advertiser="shop", event="view", **fields):
    return Order(Slot(ad, advertiser, event, **{"segments": [ad]} | fields), reward, impressions)


def past(age, *orders_and_counts):
    orders, counts = zip(*orders_and_counts, strict=True)
    return PastPeriod(age, Catalog([o.slot for o in orders]), counts)


def share(history, orders=None, **options):
    return paced_orders(orders or [order()], history, **options)[0].slot.share


def about(value):
    return pytest.approx(value, rel=0.02)


def test_orders_stay_without_a_reason_to_lower_them():
    orders = [order(share=0.5), order(event="click")]
    stranger = past(2, (order("b", advertiser="other"), 10**6))
    for history in ([], [stranger], [past(2, (order(), 100))], [past(2, (order(), 0))]):
        assert paced_orders(orders, history) == orders
    assert paced_orders([], [stranger]) == []
    assert share([past(2, (order(), 10**6))], [order(reward=0)]) == 1


def test_the_share_that_a_period_had_is_allowed_for():
    assert share([past(2, (order(), 30_000))]) == about(TARGET / 3)
    assert share([past(9, (order(share=0.1), 3000))]) == about(TARGET / 3)


def test_one_coarse_factor_for_all_ads_hides_which_is_dearer():
    def shares(first, second):
        orders = [order("a", first), order("b", second, share=0.5)]
        paced = paced_orders(orders, [past(2, (orders[0], 30_000), (orders[1], 30_100))])
        return [o.slot.share for o in paced]

    a, b = shares(100, 900)
    assert shares(900, 100) == [a, b]
    assert b == pytest.approx(a / 2, abs=1e-6) and a in [round(f, 6) for f in FACTORS[1:]]


def test_new_ads_are_taken_to_do_as_the_old_ones():
    assert share([past(2, (order("old"), 30_000))]) == about(TARGET / 3)


def test_a_split_catalog_is_one_period():
    a, b = order("a"), order("b")
    split = [past(2, (a, 10_000)), past(2, (b, 50_000))]
    assert share(split, [a, b]) == share([past(2, (a, 10_000), (b, 50_000))], [a, b])
    assert share(split, [a, b]) == about(TARGET / 3)


def test_a_trend_is_carried_across_gaps():
    history = [past(age, (order(), round(30_000 / 1.1**age))) for age in (6, 2, 5)]
    assert share(history) == pytest.approx(TARGET / 3, rel=0.05)  # 21% more without it


def test_a_share_recovers_after_empty_periods():
    low = order(share=0.01)
    assert share([past(2, (low, 0)), past(3, (low, 50))]) == about(0.02)
    assert share([past(2, (low, 0)), past(3, (low, 0))]) == about(0.04)
    assert 0 < share([past(2, (order(), 10**9))], [order(impressions=0)]) < 0.001


def test_rivals_who_are_paced_too_leave_more_page_views():
    rivals = [(order(name, advertiser=name, segments=["a"]), 30_000) for name in "xyz"]
    history = [past(2, (order(), 30_000), *rivals)]
    assert share(history, paced=["shop"]) == about(TARGET / 3)
    # Four ads fill a page view unless a wallet drops them all.
    assert share(history) == share(history, paced="xyz") == about(1 - (1 - TARGET / 3) ** 0.25)


@pytest.mark.parametrize(
    ("orders", "history", "cause"),
    [
        ([order(), order("b", advertiser="other")], [], "2 advertisers"),
        ([order()], [past(0, (order(), 1))], "age must be 1 or more"),
        ([order()], [past(1, (order(), 1))._replace(counts=[])], "one count"),
    ],
)
def test_refusals(orders, history, cause):
    with pytest.raises(InputError, match=cause):
        paced_orders(orders, history)


SIZES = st.sampled_from([0, 1, 7, 1000, 10**9])
ORDERS = st.lists(
    st.builds(
        order,
        st.sampled_from("abc"),
        SIZES,
        SIZES,
        event=st.sampled_from(["view", "click"]),
        share=st.sampled_from([0, 1e-6, 0.3, 1]),
        segments=st.lists(st.sampled_from("xy"), max_size=2),
    ),
    min_size=1,
    unique_by=lambda o: (o.slot.ad, o.slot.event),
)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(ORDERS, st.lists(st.tuples(st.integers(1, 12), ORDERS, SIZES), max_size=5))
def test_only_shares_change_and_never_upwards_or_to_zero(orders, periods):
    history = [past(age, *((o, count) for o in old)) for age, old, count in periods]
    ads = Catalog([o.slot for o in orders]).ads
    for before, after in zip(orders, paced_orders(orders, history), strict=True):
        assert replace(after, slot=replace(after.slot, share=before.slot.share)) == before
        assert after.slot.share <= before.slot.share
        assert after.slot.share > 0 or ads[before.slot.ad].share == 0
