"""Which ad a wallet shows."""

import pytest

from themis_client.errors import InputError
from themis_client.planning.catalog import Catalog, Slot
from themis_client.planning.choosing import CampaignAds, choose_ad


def ad(name, event="view", **fields):
    return Slot(name, "shop", event, **fields)


def shelf(*slots, max_per_ad=3, max_interactions=100):
    return CampaignAds(Catalog(slots), max_per_ad, max_interactions)


def offered(shelves, interests=(), unclaimed=None, today=None, draw=0.5):
    """The ads that `choose_ad` picks among."""
    found = []
    chosen = choose_ad(
        shelves,
        interests,
        unclaimed=unclaimed or {},
        viewed_today=today or {},
        draw=lambda _: draw,
        pick=lambda slots: found.extend(slots) or slots[0],
    )
    assert chosen == next(iter(found), None)
    return sorted(slot.ad for slot in found)


TOPICS = shelf(
    ad("sport", segments=["Sports"]),
    ad("golf", segments=["sports-golf"]),
    ad("tennis", segments=["sports-tennis", "travel"]),
    ad("plain"),
    ad("open", segments=["Untargeted"]),
)


@pytest.mark.parametrize(
    ("interests", "ads"),
    [
        (["SPORTS"], ["golf", "sport", "tennis"]),
        (["Sports - Golf"], ["golf", "sport"]),
        (["travel", "sports-tennis"], ["sport", "tennis"]),
        ("travel", ["tennis"]),
        (iter(["travel", "untargeted"]), ["tennis"]),
        (["golf", "sport"], ["open", "plain"]),
        ([], ["open", "plain"]),
    ],
)
def test_interests(interests, ads):
    assert offered([TOPICS], interests) == ads


@pytest.mark.parametrize("interests", [None, [1], b"tea"])
def test_interests_must_be_text(interests):
    with pytest.raises(InputError, match="list of names"):
        offered([TOPICS], interests)


def test_an_exhausted_match_falls_back_to_untargeted_ads_only():
    assert offered([TOPICS], ["travel"], {("tennis", "view"): 2}) == ["tennis"]
    assert offered([TOPICS], ["travel"], {("tennis", "view"): 3}) == ["open", "plain"]
    assert offered([shelf(ad("a", segments="tea"))], ["art"]) == offered([]) == []


def test_the_cap_and_share_hold_whichever_slot_gives_them():
    shelves = [shelf(ad("a"), ad("a", "click", daily_cap=2, share=0.5))]
    assert offered(shelves, today={"a": 1}, draw=0.499) == ["a"]
    assert offered(shelves, today={"a": 2}, draw=0.499) == []
    assert offered(shelves, draw=0.5) == offered([shelf(ad("a", share=0))], draw=0) == []


def test_a_full_shelf_is_skipped():
    shelves = [shelf(ad("a"), ad("a", "click"), max_interactions=4), shelf(ad("b"))]
    assert offered(shelves, unclaimed={("a", "click"): 9, ("old", "view"): 9}) == ["a", "b"]
    assert offered(shelves, unclaimed={("a", "click"): 3, ("a", "view"): 1}) == ["b"]


def test_the_view_slot_is_returned_unless_there_is_only_a_click():
    def choose(*shelves, unclaimed=None):
        return choose_ad(shelves, [], unclaimed=unclaimed or {}, viewed_today={}, draw=len)

    click = ad("a", "click", image="a.png")
    assert choose(shelf(click, ad("a"))) == ad("a", image="a.png")
    assert choose(shelf(click)) == click
    assert choose(shelf(click), shelf(ad("a")), unclaimed={("a", "view"): 3}) is None
