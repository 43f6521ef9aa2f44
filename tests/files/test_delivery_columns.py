"""The columns `segments`, `image`, `daily_cap` and `share`."""

import openpyxl
import pytest

from themis_client.errors import InputError
from themis_client.files import read_ads
from themis_client.planning.catalog import Slot

HEADER = "ad;advertiser;event;reward;impressions;"


@pytest.fixture
def read(tmp_path):
    def read(columns, view, click=None, **options):
        rows = [HEADER + columns, f"a;shop;view;1;1;{view}"]
        rows += [] if click is None else [f"a;shop;click;1;1;{click}"]
        (tmp_path / "ads.csv").write_text("\n".join(rows), "utf-8")
        return [order.slot for order in read_ads(tmp_path / "ads.csv", **options)]

    return read


@pytest.mark.parametrize(
    ("written", "share"),
    [
        *((text, 0.25) for text in ("0.25", "0,25", ".25", "0.250", "25%", "25\xa0%", "%25")),
        *(("12,500%", 0.125), ("2.5E-1", 0.25), ("1.000", 1), ("1%", 0.01), ("0", 0), ("", 1)),
    ],
)
def test_shares_as_people_write_them(read, written, share):
    assert read("share", written)[0].share == share


def test_a_heading_with_a_percent_sign(read):
    assert read("Share (%)", "25")[0].share == 0.25
    with pytest.raises(InputError, match=r"write 0\.5% or 50%"):
        read("Share (%)", "0.5")


@pytest.mark.parametrize(
    ("column", "written", "cause"),
    [
        ("share", "25", r"ambiguous as a share; write 25% or 0\.25"),
        *(("share", t, "not a share") for t in ("101%", "-0.1", "yes", "%", "1e" + "9" * 30)),
        ("daily_cap", "0", "leave it out for no cap"),
        ("daily_cap", "1.5", "not a whole number"),
        ("segments", "|".join(map(str, range(33))), "at most 32"),
        ("image", "x" * 2049, "shorten it"),
    ],
    ids=lambda value: value[:12],
)
def test_errors_name_the_cell_and_the_way_out(read, column, written, cause):
    with pytest.raises(InputError, match=f"row 2, column {column}: .*{cause}.*rename it"):
        read(column, written)


def test_either_row_describes_the_ad_and_a_note_says_what_is_published(read):
    notes = []
    columns = "Segments;Image;Daily cap;Share"
    slots = read(columns, '"tea, food & drink; tea|art";;3;', ";a.png;3;50%", notify=notes.append)
    fields = {"segments": ("tea", "food & drink", "art"), "image": "a.png", "daily_cap": 3}
    assert slots == [Slot("a", "shop", event, **fields, share=0.5) for event in ("view", "click")]
    (note,) = notes
    assert "published" in note and "segments, image, daily_cap, share" in note


@pytest.mark.parametrize(
    ("column", "view", "click"),
    [("share", "1", "0.5"), ("daily_cap", 2, 3), ("image", "a", "b"), ("segments", "a", "a|b")],
)
def test_a_conflict_names_both_rows(read, column, view, click):
    with pytest.raises(InputError, match=f"column {column}: .* in row 2 and .* in row 3"):
        read(column, view, click)


def test_another_spelling_is_no_conflict(read):
    view, click = read("segments;share", "Tea|art;0,5", "art|tea;50%")
    assert (view.segments, view.share) == (click.segments, click.share) == (("Tea", "art"), 0.5)


@pytest.mark.parametrize(("value", "shown"), [(0.07, "0%"), (0.07, "General"), ("7%", "@")])
def test_a_workbooks_share(tmp_path, value, shown):
    book = openpyxl.Workbook()
    book.active.append((HEADER + "share;daily_cap").split(";"))
    book.active.append(["a", "shop", "view", 1, 1, value, 4])
    book.active["F2"].number_format = shown
    book.save(tmp_path / "ads.xlsx")
    (order,) = read_ads(tmp_path / "ads.xlsx")
    assert (order.slot.share, order.slot.daily_cap) == (0.07, 4)
