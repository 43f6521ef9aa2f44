"""Amounts, catalogs and campaign plans."""

import json
from decimal import Decimal

import pytest
from eth_utils import keccak
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.common.amounts import format_amount, parse_amount
from themis_client.errors import DecodeError, InputError
from themis_client.planning.catalog import MAX_CATALOG_BYTES, Catalog, Slot
from themis_client.planning.gas import estimate_gas
from themis_client.planning.limits import trim_counts
from themis_client.planning.plan import Order, plan_campaigns

quick = settings(max_examples=100, deadline=None, derandomize=True)
CATALOG = Catalog((Slot("a", "Z", "view", "é"), Slot("a", "Z", "click"), Slot("b", "Y", "view")))


def priced(*rewards, impressions=10):
    return [
        Order(Slot(f"ad-{i}", "shop", "view"), parse_amount(reward), impressions)
        for i, reward in enumerate(rewards)
    ]


@quick
@given(st.integers(0, 2**256 - 1), st.integers(0, 24))
def test_amounts_round_trip(value, decimals):
    text = format_amount(value, decimals)
    assert Decimal(text) == Decimal(f"{value}e-{decimals}")
    assert parse_amount(text, decimals) == value
    assert not ("." in text and text.endswith(("0", ".")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1", "negative"),
        ("1e-19", "decimal places"),
        ("1e999999999", "too large"),
        *((text, "not an amount") for text in ("", ".", "nan", "1_0", "1,5", "9" * 5000)),
    ],
    ids=lambda value: value[:12],
)
def test_bad_amounts(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_amount(text)


def test_catalog_layout_and_encoding():
    assert (CATALOG.advertisers, CATALOG.slot_counts) == (("Z", "Y"), (2, 1))
    assert CATALOG.slots_of(1) == range(2, 3)
    assert (CATALOG.index("a", "click"), CATALOG.index("b", "click")) == (1, None)
    assert Catalog.from_bytes(CATALOG.to_bytes()) == CATALOG
    stored = (
        '{"slots":[{"ad":"a","advertiser":"Z","event":"view","link":"","text":"","title":"é"}],'
        '"version":1}'
    ).encode()
    assert Catalog(CATALOG.slots[:1]).to_bytes() == stored
    assert Catalog.from_bytes(stored).hash == keccak(stored)


def test_only_canonical_valid_catalogs_decode():
    good = CATALOG.to_bytes()
    edits = [
        (b'"version":1', b'"version":2'),
        (b'"version":1', b'"version":true'),
        (b'"click"', b'"view"'),
        (b'"click"', b'"buy"'),
        (b'"link":""', b'"link":7'),
        (b'"link":""', b'"link":"\\ud800"'),
        (b'"link":""', b'"link":"","price":1'),
        (b'"Z","event":"click"', b'"X","event":"click"'),
    ]
    bad = [good.replace(old, new) for old, new in edits[:-1]]
    bad.append(good.replace(*edits[-1]).replace(b'"Y"', b'"Z"'))
    bad += [b"", b"[]", b"\xff", b"[" * 10**5, b'{"slots":{},"version":1}', good + b" "]
    bad += [json.dumps(json.loads(good)).encode(), b" " * (MAX_CATALOG_BYTES + 1)]
    for data in bad:
        with pytest.raises(DecodeError):
            Catalog.from_bytes(data)


@pytest.mark.parametrize(
    ("rewards", "unit", "max_price"),
    [
        (("0.05", "0.25", "0"), "0.01", 255),
        (("0.013", "0.391"), "0.001", 4095),
        (("0.001", "65.535"), "0.001", 65535),
        (("0.005", "300"), "0.005", 65535),
        (("0",), "1e-16", 255),
        (("1.25e-16",), "1.25e-16", 255),
        (("1e12",), "1e10", 255),
        (("1e15",), "7.8125e10", 65535),
    ],
)
def test_unit_is_exact_and_says_little(rewards, unit, max_price):
    (plan,) = plan_campaigns(priced(*rewards))
    assert [price * plan.unit for price in plan.prices] == [parse_amount(r) for r in rewards]
    assert 100 <= plan.unit < 2**96
    assert (plan.unit, plan.max_price) == (parse_amount(unit), max_price)


@pytest.mark.parametrize(
    ("orders", "cause"),
    [
        (priced("0.001", "65.536"), r"65.536 .* 0.001 .* multiple of 0.01,"),
        (priced("1e-18"), "at least 100 base units"),
        (priced("1e17"), "too large"),
        (priced("1e9", impressions=10**10), r"below 2\^120"),
        (priced("1") * 2, "more than one view slot"),
        ([*priced("1"), Order(Slot("ad-0", "other", "click"), 100, 1)], "two advertisers"),
        ([], "at least one"),
    ],
)
def test_refusals(orders, cause):
    with pytest.raises(InputError, match=cause):
        plan_campaigns(orders)


def test_budget_threshold_and_overrun():
    (plan,) = plan_campaigns(priced("0.02", "0.5"), max_interactions=20)
    assert plan.budgets == (parse_amount("5.2"),)
    assert plan.reward_threshold == 20 * 255
    assert plan.worst_case_overrun(3) == (parse_amount("147.8"),)  # 2.55 * 3 * 20 - 5.2
    assert plan_campaigns(priced("1", impressions=10**6))[0].worst_case_overrun(2) == (0,)
    assert "prices" not in repr(plan)


@quick
@given(st.lists(st.tuples(st.integers(0, 99), st.booleans()), min_size=1), st.integers(1, 40))
def test_split_keeps_every_order_and_every_limit(ads, max_slots):
    orders = [
        Order(Slot(f"ad-{i}", f"shop-{shop}", event), 100 * i, i)
        for event in ("view", "click")
        for i, (shop, clickable) in enumerate(ads)
        if event == "view" or clickable
    ]
    plans = plan_campaigns(orders, max_slots=max_slots)
    rebuilt = [
        Order(slot, price * plan.unit, count)
        for plan in plans
        for slot, price, count in zip(
            plan.catalog.slots, plan.prices, plan.impressions, strict=True
        )
    ]
    assert len(rebuilt) == len(orders) and set(rebuilt) == set(orders)
    assert all(len(plan.prices) <= max_slots for plan in plans)
    if max_slots > 1:
        assert sum(len({slot.ad for slot in plan.catalog.slots}) for plan in plans) == len(ads)


def test_parts_are_balanced():
    assert [len(plan.prices) for plan in plan_campaigns(priced(*["1"] * 513))] == [257, 256]
    shops = [Order(Slot(f"ad-{i}", f"shop-{i}", "view"), 100, 1) for i in range(65)]
    assert [len(plan.budgets) for plan in plan_campaigns(shops)] == [33, 32]


def test_trim_counts():
    assert trim_counts([20, 0, 4, 9, 1], 15, 22) == [15, 0, 4, 3, 0]


def test_gas_steps_add_up():
    estimate = dict(estimate_gas(64, 10, 3, sealed=True))
    assert estimate.pop("total") == sum(estimate.values())
