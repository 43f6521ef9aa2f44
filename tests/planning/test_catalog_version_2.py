"""Segments, image, daily cap and share in slots, catalogs and proposals."""

import json
from decimal import Decimal
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.crypto.sealing import SealingKey
from themis_client.errors import DecodeError, InputError
from themis_client.planning.catalog import MAX_CATALOG_BYTES, MAX_LENGTHS, Catalog, Slot
from themis_client.planning.limits import MAX_SLOTS
from themis_client.planning.plan import Order
from themis_client.protocol.proposals import Proposal

FULL = Slot("a", "Z", "view", segments=["tea"], image="i", daily_cap=2, share=0.25)
STORED = (
    b'{"slots":[{"ad":"a","advertiser":"Z","daily_cap":2,"event":"view","image":"i","link":"",'
    b'"segments":["tea"],"share_ppm":250000,"text":"","title":""}],"version":2}'
)


def slot(event="view", **fields):
    return Slot("a", "Z", event, **fields)


def test_values_are_stored_in_one_form():
    assert slot(segments="tea") == slot(segments=iter(["tea"])) == slot(segments=("tea",))
    assert slot(segments={"b", "c", "a"}).segments == ("a", "b", "c")
    shares = (Fraction(1, 3), Decimal("0.3333334"), 1 / 3)
    assert {slot(share=share).share for share in shares} == {0.333333}
    assert json.loads(Catalog([slot(share=1, segments=[])]).to_bytes())["version"] == 1


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("share", [-0.1, 25, True, "0.5", None, float("nan"), Decimal("sNaN")]),
        ("daily_cap", [0, -1, 65_536, 2.0, True, "2"]),
        ("segments", [None, [1], [" "], b"tea", ["x" * 65], ["a\nb"], ["x"] * 33, ["\ud800"]]),
        ("image", [None, "x" * 2049, "a\0"]),
    ],
)
def test_bad_values(name, values):
    for value in values:
        with pytest.raises(InputError, match=name.replace("_", " ").rstrip("s")):
            slot(**{name: value})


def test_the_encoding_is_fixed():
    assert Catalog([FULL]).to_bytes() == STORED
    assert Catalog.from_bytes(STORED).slots == (FULL,)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((b'"version":2', b'"version":' + v) for v in (b"1", b"3", b"2.0")),
        *((b"250000", v) for v in (b"1000000", b"250000.0", b'"1"', b"true", b"9" * 400)),
        (b'"share_ppm":250000', b'"share":0.25'),
        *((b'["tea"]', v) for v in (b'"tea"', b"[]", b'{"tea":1}')),
        (b'"daily_cap":2', b'"daily_cap":null'),
        (b'"image":"i"', b'"image":""'),
    ],
    ids=lambda value: value[:16].decode(),
)
def test_no_other_encoding_decodes(old, new):
    with pytest.raises(DecodeError):
        Catalog.from_bytes(STORED.replace(old, new))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.floats(0, 1))
def test_every_share_survives(share):
    catalog = Catalog([slot(share=share)])
    assert Catalog.from_bytes(catalog.to_bytes()) == catalog


def test_the_largest_catalog_fits():
    wide = "\U0001f600"
    texts = {name: "\1" * limit for name, limit in MAX_LENGTHS.items()}
    fields = {"segments": [wide * 64] * 32, "image": wide * 2048, "daily_cap": 65_535}
    largest = Catalog([Slot(event="click", **texts, **fields, share=0.999999)])
    assert len(largest.to_bytes()) * MAX_SLOTS <= MAX_CATALOG_BYTES


def test_an_ads_slots_combine():
    click = slot("click", segments=["art"], image="c", daily_cap=2, share=0.9)
    view = slot(image="v", daily_cap=5, share=0.5)
    both = slot(segments=["art"], image="v", daily_cap=2, share=0.5)
    assert Catalog([click, view]).ads == Catalog([view, click]).ads == {"a": both}


@pytest.mark.parametrize(
    ("ordered", "pacing", "version"), [(slot(), False, 1), (slot(), True, 2), (FULL, False, 2)]
)
def test_proposals_use_the_lowest_version(ordered, pacing, version):
    key, orders = SealingKey(bytes(range(32))), [Order(ordered, 100, 7)]
    sealed = Proposal.seal("0x" + "11" * 20, key.public, key.public, orders, pacing=pacing)
    proposal = Proposal.from_bytes(sealed.to_bytes())
    assert (proposal.orders(key), proposal.wants_pacing(key)) == (orders, pacing)
    assert json.loads(proposal._unseal(key))["version"] == version
