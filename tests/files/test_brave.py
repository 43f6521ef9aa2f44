"""Brave Ads catalogs, old and new."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.errors import InputError
from themis_client.files import read_ads
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import plan_campaigns

REAL = Path(__file__).resolve().parents[3] / "shared/data/brave/catalog-v9-small.json"


def catalog(ads=1, **set_fields):
    payload = {"title": "Title", "body": "Body", "targetUrl": "https://shop.example"}
    creatives = [{"creativeInstanceId": f"ad-{i}", "payload": payload} for i in range(ads)]
    sets = [{"creatives": creatives, "totalMax": 3} | set_fields]
    return json.dumps({"version": 1, "campaigns": [{"advertiserId": "shop", "creativeSets": sets}]})


def read(folder, text, **options):
    (folder / "catalog.json").write_text(text, encoding="utf-8-sig")
    return read_ads(folder / "catalog.json", **{"default_impressions": 10} | options)


@pytest.mark.skipif(not REAL.exists(), reason="the Brave test catalog is not beside the repository")
def test_real_catalog():
    orders = read_ads(REAL, default_impressions=10)
    assert [order.reward for order in orders] == [5 * 10**16] * 3 + [10**17] * 3
    assert all(o.slot.title and o.slot.text and o.slot.link.startswith("https:") for o in orders)
    shown = [(o.slot.segments, o.slot.daily_cap, o.slot.share) for o in orders]
    assert shown == [(("technology & computing",), 1, 1)] * 3 + [(("untargeted",), 3, 0.5)] * 3
    assert [o.slot.image.endswith("image.png") for o in orders] == [False, False, True] * 2
    (plan,) = plan_campaigns(orders)
    assert plan.catalog.slot_counts == (3, 3)
    assert b"0.05" not in plan.catalog.to_bytes()


def test_old_catalog_with_thousands_of_ads(tmp_path):
    orders = read(tmp_path, catalog(3000), default_reward=700)
    assert orders[0].slot == Slot("ad-0", "shop", "view", "Title", "Body", "https://shop.example")
    assert {(order.reward, order.impressions) for order in orders} == {(700, 10)}
    assert [len(plan.prices) for plan in plan_campaigns(orders)] == [500] * 6


def test_json_numbers_are_exact(tmp_path):
    text = catalog(value="X").replace('"X"', "0.123456789012345678")
    assert read(tmp_path, text, default_reward=1)[0].reward == 123456789012345678


def with_campaign(text, **fields):
    document = json.loads(text)
    document["campaigns"][0] |= fields
    return json.dumps(document)


@pytest.mark.parametrize(
    ("per_day", "daily_cap", "each"),
    [(9, 20, 4), (20, 7, 3), (0, 6, 3), (0, 0, None), (None, None, None), (1e99, 0, 65_535)],
)
def test_caps_are_divided_among_creatives(tmp_path, per_day, daily_cap, each):
    text = with_campaign(catalog(2, value="1", perDay=per_day), dailyCap=daily_cap)
    assert [order.slot.daily_cap for order in read(tmp_path, text)] == [each, each]


def test_what_cannot_be_kept_is_noted(tmp_path):
    segments = [{"name": f"s{i}"} for i in range(40)]
    notes = []
    orders = read(tmp_path, catalog(3, value="1", perDay=2, segments=segments), notify=notes.append)
    assert {(len(o.slot.segments), o.slot.daily_cap) for o in orders} == {(32, 1)}
    assert "only the first 32" in notes[0] and "can exceed" in notes[1]


def test_a_wallpaper_goes_before_a_logo(tmp_path):
    payload = {"logo": {"imageUrl": "logo.png"}, "wallpapers": [{"imageUrl": "wall.png"}]}
    creatives = [{"creativeInstanceId": "n", "payload": payload}]
    assert read(tmp_path, catalog(value="1", creatives=creatives))[0].slot.image == "wall.png"


def test_new_tab_page_ad(tmp_path):
    logo = {"companyName": "Shop", "alt": "Logo", "destinationUrl": "https://shop.example"}
    creatives = [{"creativeInstanceId": "n", "payload": {"logo": logo}}]
    (order,) = read(tmp_path, catalog(value="1", creatives=creatives))
    assert order.slot == Slot("n", "shop", "view", "Shop", "Logo", "https://shop.example")


def test_schema_version_2_keeps_its_words_on_the_creative(tmp_path):
    words = {"companyName": "Shop", "alt": "Tea", "targetUrl": "https://shop.example"}
    wallpaper = {"type": "image", "relativeUrl": "n/a.jpg"}
    creatives, notes = [{"creativeInstanceId": "n", "wallpaper": wallpaper, **words}], []
    text = catalog(value="1", creatives=creatives).replace('"version": 1', '"schemaVersion": 2')
    (order,) = read(tmp_path, text, notify=notes.append)
    assert order.slot == Slot("n", "shop", "view", *words.values(), image="n/a.jpg")
    assert "relative addresses" in notes[0] and "totalMax" in notes[1] and len(notes) == 2


def test_a_layout_that_is_not_known_is_noted(tmp_path):
    creatives, notes = [{"creativeInstanceId": "n", "content": {"headline": "Tea"}}], []
    text = catalog(value="1", creatives=creatives).replace('"version": 1', '"schemaVersion": 3')
    assert read(tmp_path, text, notify=notes.append)[0].slot == Slot("n", "shop", "view")
    assert "newer than 2" in notes[0] and "no title" in notes[1] and "no link" in notes[2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (catalog(), {}, r"creativeSets\[0\]\.value: .*--default-reward"),
        (catalog(value="1"), {"default_impressions": None}, "--default-impressions"),
        (catalog(value=-1), {}, "value: '-1' is negative"),
        (catalog(value=float("nan")), {}, "not an amount"),
        (catalog(2, value="1").replace("ad-1", "ad-0"), {}, "repeated slot"),
        (catalog(value="1").replace('"totalMax"', '"value"'), {}, "'value' twice"),
        (catalog(value="1")[:-1], {}, "line 1, column .* not JSON"),
        (catalog(0, value="1"), {}, "no ads"),
        ("[" * 10**5, {}, "nested too deeply"),
        (with_campaign(catalog(value="1"), ptr=25), {}, "ptr: a share must be .* 0 to 1"),
        (catalog(value="1", perDay=1.5), {}, "perDay: '1.5' is not a whole number"),
        (catalog(value="1", perDay="NaN"), {}, "perDay: 'NaN' is not a number"),
        (catalog(value="1", segments=[{}]), {}, r"segments\[0\].name: missing"),
    ],
    ids=range(13),
)
def test_errors(tmp_path, text, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **options)


KEYS = ["campaigns", "advertiserId", "creativeSets", "creatives", "value", "payload", "title"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3) | st.just("\ud800"),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner),
    max_leaves=4,
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(KEYS), VALUES)
def test_any_shape_gives_a_result_or_our_error(tmp_path_factory, key, value):
    text = catalog(value="1").replace(f'"{key}":', f'"{key}": {json.dumps(value)}, "was":')
    try:
        assert len(read(tmp_path_factory.getbasetemp(), text)) == 1
    except InputError as error:
        assert "catalog.json" in str(error)
