"""Workbooks: written by openpyxl, then edited to hold what Excel itself stores."""

import datetime
import io
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from themis_client.errors import InputError
from themis_client.files import read_ads, read_interactions
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import Order

HEADER = ["Ad", "Advertiser", "Event", "Reward", "Impressions"]
SHEET = "xl/worksheets/sheet1.xml"
REWARD = b"<v>0.5</v>"


def workbook(**cells):
    book = openpyxl.Workbook()
    for row in (["Spring"], [], HEADER, ["a", "珈琲", "view", 0.5, 1601]):
        book.active.append(row)
    for reference, (value, number_format) in cells.items():
        book.active[reference] = value
        book.active[reference].number_format = number_format
    return book


def parts_of(book):
    book.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def pack(folder, parts):
    with zipfile.ZipFile(folder / "ads.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return folder / "ads.xlsx"


def edited(folder, old, new):
    parts = parts_of(workbook())
    assert old in parts[SHEET]
    return pack(folder, parts | {SHEET: parts[SHEET].replace(old, new)})


@pytest.mark.parametrize(
    ("stored", "reward"),
    [
        (b"<v>1.2999999999999999E-2</v>", 13 * 10**15),
        (b"<f>0.1+0.2</f><v>0.30000000000000004</v>", 3 * 10**17),
        (b"<v>1.125</v>", 1125 * 10**15),
        (b"<v>123456.789012345</v>", 123456789012345 * 10**9),
    ],
)
def test_numbers_come_from_their_stored_text(tmp_path, stored, reward):
    path = edited(tmp_path, REWARD, stored)
    assert read_ads(path, decimal_mark=",") == [Order(Slot("a", "珈琲", "view"), reward, 1601)]


@pytest.mark.parametrize(
    ("cell", "ad"), [((7, "000"), "007"), ((7, "General"), "7"), (("1e5", "@"), "1e5")]
)
def test_ids_read_as_shown(tmp_path, cell, ad):
    assert read_ads(pack(tmp_path, parts_of(workbook(A4=cell))))[0].slot.ad == ad


def test_shared_strings_join_runs_and_drop_phonetic_guides(tmp_path):
    parts = parts_of(workbook())
    links = "xl/_rels/workbook.xml.rels"
    link = b'<Relationship Id="x" Type="x/sharedStrings" Target="words.xml"/></Relationships>'
    parts[links] = parts[links].replace(b"</Relationships>", link)
    words = [*HEADER, "view"]
    items = "".join(f"<si><t>{word}</t></si>" for word in words)
    rich = "<si><r><t>東</t></r><r><t>京</t></r><rPh><t>トウキョウ</t></rPh></si>"
    parts["xl/words.xml"] = f"<sst>{items}{rich}</sst>"
    head, row = ("".join(f'<c t="s"><v>{i}</v></c>' for i in r) for r in (range(5), (6, 6, 5)))
    parts[SHEET] = f"<w><row>{head}</row><row>{row}<c><v>1</v></c><c><v>2</v></c></row></w>"
    assert read_ads(pack(tmp_path, parts)) == [Order(Slot("東京", "東京", "view"), 10**18, 2)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"D4": ("=1+1", "General")}, "reward: a formula with no saved result"),
        ({"D4": ("#DIV/0!", "General")}, "reward: the cell holds the error"),
        ({"D4": (datetime.date(2027, 5, 1), "d. mmm")}, "reward: .* a date"),
        ({"D4": (0.05, "0%")}, "reward: .* percentage"),
        ({"D4": (-1, "General")}, "reward: '-1' is negative"),
        ({"A4": (1.2345678901234568e17, "0")}, "ad: .* lost its last digits"),
    ],
)
def test_cells_without_a_dependable_value(tmp_path, cells, message):
    with pytest.raises(InputError, match=f"sheet 'Sheet', row 4, column {message}"):
        read_ads(pack(tmp_path, parts_of(workbook(**cells))))


def test_the_sheet_is_chosen_by_its_columns(tmp_path):
    book = workbook(G4=("#N/A", "General"))
    log = book.create_sheet("Log", 0)
    for row in (["user", "ad", "event", "count"], [42, "a", "view", 3], ["42", "a", "view"]):
        log.append(row)
    path = pack(tmp_path, parts_of(book))
    assert read_interactions(path, read_ads(path)) == {"42": {("a", "view"): 4}}
    copy = book.copy_worksheet(book["Sheet"])
    with pytest.raises(InputError, match="both have these columns"):
        read_ads(pack(tmp_path, parts_of(book)))
    copy.sheet_state = "hidden"
    assert len(read_ads(pack(tmp_path, parts_of(book)))) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (REWARD, REWARD + b" " * 2**24, "unpacks to more than"),
        (REWARD, b"<v>1E+999999999</v>", "not a number that can be read"),
        (REWARD, b"<a>" * 10**5, "not a readable"),
        (b'r="D4"', b'r="ZZZZZZ4"', "not a readable"),
        (b"<worksheet", b'<!DOCTYPE x [<!ENTITY a "b">]><worksheet', "not a readable"),
    ],
    ids=["bomb", "exponent", "depth", "column", "entities"],
)
def test_oversized_and_malformed_workbooks(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_ads(edited(tmp_path, old, new))


PARTS = parts_of(workbook(A4=(7, "000")))
READ_PARTS = [SHEET, "xl/styles.xml", "xl/workbook.xml", "xl/_rels/workbook.xml.rels", None]


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.sampled_from(READ_PARTS), st.integers(0, 6000), st.sampled_from(b'09-eZ"<\xff\0'))
def test_damaged_workbooks_give_a_result_or_our_error(tmp_path_factory, part, position, byte):
    folder = tmp_path_factory.getbasetemp()
    data = bytearray(PARTS[part] if part else pack(folder, PARTS).read_bytes())
    data[position % len(data)] = byte
    path = pack(folder, PARTS | {part or SHEET: bytes(data)})
    if part is None:
        path.write_bytes(data)
    try:
        assert len(read_ads(path)) == 1
    except InputError as error:
        assert str(error).startswith(str(path))
