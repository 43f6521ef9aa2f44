"""What ad platforms and spreadsheets add to a table, or damage in it."""

import openpyxl
import pytest

from themis_client.errors import InputError
from themis_client.files import read_ads, read_interactions
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import Order

REPORT = (
    "Ad status,Advertiser,Ad ID,Impressions,event,title\nOn,Shop,11,700,view\nOn,Shop,12,300,view\n"
)
ORDERS = [Order(Slot("11", "Shop", "view"), 5, 700), Order(Slot("12", "Shop", "view"), 5, 300)]
LOG = "user,ad,event,count\nann,11,view,2\nbob,12,view,3\n"
COUNTS = {"ann": {("11", "view"): 2}, "bob": {("12", "view"): 3}}


@pytest.fixture
def read(tmp_path):
    """Gives the orders of an ad list, or the counts of a log, and the notes as one text."""

    def read(text):
        (path := tmp_path / "input.csv").write_text(text, "utf-8")
        notes = []
        if text.startswith("user"):
            return read_interactions(path, ORDERS, notify=notes.append), "\n".join(notes)
        orders = read_ads(path, default_reward=5, notify=notes.append)
        return orders, "\n".join(note for note in notes if "no column reward" not in note)

    return read


def test_clean_files_have_no_note(read):
    assert read(REPORT) == (ORDERS, "") and read(LOG) == (COUNTS, "")


@pytest.mark.parametrize(
    "row",
    [
        ",Total, --,1000,view",
        ",Grand Total:,---,1000,view",
        "Total: Account, --, --,1000,view",
        'Total,-,-,"1,000",view',
        ",,Total,1000,view",
        ",Shop Total,,1000,view",
        "Gesamtergebnis,,,1000,",
        "Összesen,,,1000,view",
        "合計,,,1000,view",
        '"©2024 A platform. "',
    ],
)
def test_a_total_or_a_footer_is_skipped_with_a_note(read, row):
    header, *rows = REPORT.splitlines()
    for position in range(3):
        orders, notes = read("\n".join([header, *rows[:position], row, *rows[position:]]))
        assert orders == ORDERS and f"row {position + 2}" in notes and "skipped" in notes


@pytest.mark.parametrize("row", ["Total,,,5", "Total,--,view,5", ",Grand Total,,5"])
def test_a_log_s_total_is_skipped_with_a_note(read, row):
    counts, notes = read(LOG + row)
    assert counts == COUNTS and "row 4" in notes


@pytest.mark.parametrize(
    "rows",
    [
        "On,Shop,Total,1000,view",
        "On,Total,Total,1000,view",
        "On,Total,All ads,1000,view",
        "Total,Shop,2 ads,1000,view",
        "On,Mill,21,40,view\nOn,Mill,22,2,view\nOn,Mill,Subtotal,42,view",
    ],
)
def test_a_total_whose_cells_were_filled_down_is_refused(read, rows):
    with pytest.raises(InputError, match=r"row \d.* looks like a total"):
        read(REPORT + rows)


@pytest.mark.parametrize("position", [0, 2])
def test_a_total_with_an_unknown_label_is_noted(read, position):
    header, *rows = REPORT.splitlines()
    rows.insert(position, "On,Shop,All ads,1000,view")
    orders, notes = read("\n".join([header, *rows]))
    assert len(orders) == 3 and f"row {position + 2}, 'All ads'" in notes


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (LOG + "Ann,11,view,1", "'ann' and 'Ann' are read as two users"),
        (LOG + "bob.,11,view,1", "'bob' and 'bob.' are read as two users"),
        (LOG + "a\tb,11,view,1", "invisible character"),
        (REPORT + "On,SHOP,13,5,view", "'Shop' and 'SHOP' are read as two advertisers"),
        (REPORT + "On,Shop,\uff11\uff12,5,view", "are read as two ads"),
    ],
)
def test_ids_that_look_alike_stay_apart_with_a_note(read, text, note):
    found, notes = read(text)
    assert len(found) == 3 and note in notes


def test_an_ad_or_an_advertiser_may_be_called_total(read):
    orders, notes = read(REPORT + "On,Total,diesel,9,view\nOn,Shop,Total,8,view")
    assert [order.impressions for order in orders] == [700, 300, 9, 8]
    assert "row 4 is read as data" in notes
    with pytest.raises(InputError, match="row 4, column event"):
        read(REPORT + "On,Total,diesel,9,")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("On,Shop,--,5,view", "column ad: '--' stands for no value"),
        ("On,Shop,1.23457E+17,5,view", "column ad: .* has rounded"),
        ('On,Shop,"2,38E+16",5,view', "column ad: .* has rounded"),
        ("On,#N/A,13,5,view", "column advertiser: .* spreadsheet's error"),
        ("On,Shop,########,5,view", "column ad: .* spreadsheet's error"),
        ("On,Shop,13,5,view,#NAME?", "column title: .* spreadsheet's error"),
        ("On,Shop,13,< 10,view", "column impressions: .* not a number"),
    ],
)
def test_a_value_that_is_lost_is_refused(read, row, cause):
    with pytest.raises(InputError, match=f"row 4, {cause}"):
        read(REPORT + row)


@pytest.mark.parametrize(
    ("ad", "title", "kept", "note"),
    [
        ('"=""007"""', "", ("007", ""), "is read as '007'"),
        ("13", " --", ("13", ""), "read as empty"),
        ("13", "CafÃ©", None, "looks like 'Café'"),
        ("13", "Caf\ufffd", None, "lost letters"),
        ("13", "???? ???", None, "lost letters"),
        ("13", "Tea &amp; cake", None, "HTML entity"),
        ("13", "'+1 free", None, "apostrophe"),
        ("13", "=A1&B1", None, "formula"),
        ("(not set)", "", None, "missing value"),
        ("<NA>", "", None, "missing value"),
        *[(ad, "", None, "made a date") for ad in ("1-Mar", "03/01/24", "01. Mrz", "3月1日")],
        *[(ad, "", None, "formatted as a number") for ad in ("13.0", "1.234.567", "1 234.00")],
        ("238456789012345000", "", None, "lost its last digits"),
    ],
)
def test_a_doubtful_value_is_read_with_a_note(read, ad, title, kept, note):
    orders, notes = read(f"{REPORT}On,Shop,{ad},5,view,{title}")
    assert (orders[2].slot.ad, orders[2].slot.title) == (kept or (ad, title)) and note in notes


@pytest.mark.parametrize("title", ["Really?", "Café – 50% off", "Кофе", "珈琲", "Q&A", "In total"])
def test_ordinary_text_has_no_note(read, title):
    orders, notes = read(f"{REPORT}On,Shop,1e5,5,view,{title}")
    assert (orders[2].slot.title, notes) == (title, "")


def test_a_total_of_one_event_is_noted(read):
    orders, notes = read(REPORT + "On,Shop,11,9,click\nOn,Shop,Everything,1000,view")
    assert len(orders) == 4 and "row 5, 'Everything'" in notes and "other view rows" in notes


@pytest.mark.parametrize(("ad", "impressions"), [("Colgate Total", 1000), ("Total", 300)])
def test_a_product_or_a_match_with_one_row_is_only_noted(read, ad, impressions):
    orders, notes = read(f"{REPORT}On,Shop,{ad},{impressions},view")
    assert orders[2].slot.ad == ad and "row 4 is read as data" in notes


@pytest.mark.parametrize("heading", ["Ad status", "Ad group status", "effective_status"])
@pytest.mark.parametrize("status", ["Paused", "Campaign paused", "ADSET_PAUSED"])
def test_ads_that_the_platform_has_stopped_are_noted(read, heading, status):
    report = REPORT.replace("Ad status", heading)
    orders, notes = read(report.replace("On,Shop,12", f"{status},Shop,12"))
    assert orders == ORDERS and "stopped are ordered too: 1, from row 3" in notes


def test_a_header_that_was_sorted_down_is_refused(read):
    header, first, second = REPORT.splitlines()
    with pytest.raises(InputError, match=r"row 1: .* header is below it, in row 2"):
        read("\n".join([first, header, second]))


def test_a_log_that_fills_a_sheet_exactly_is_noted(read):
    counts, notes = read("user,ad,event\n" + "ann,11,view\n" * 65_535)
    assert counts == {"ann": {("11", "view"): 65_535}} and "ends at row 65,536" in notes


def test_a_workbook_s_hidden_rows_and_total_are_noted(tmp_path):
    book, notes = openpyxl.Workbook(), []
    for line in REPORT.splitlines():
        book.active.append(line.split(","))
    book.active.append(["Total", None, None, "=SUBTOTAL(109,D2:D3)"])
    book.active.row_dimensions[3].hidden = True
    book.save(path := tmp_path / "ads.xlsx")
    assert read_ads(path, default_reward=5, notify=notes.append) == ORDERS
    assert "row 4, 'Total'" in str(notes) and "filtered rows are read too, such as row 3" in str(
        notes
    )
