"""Ad lists and logs as CSV, saved in the ways that spreadsheets save them."""

import os
import threading
import tracemalloc
import unicodedata

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from themis_client.common.amounts import format_amount
from themis_client.errors import InputError
from themis_client.files import read_ads, read_interactions
from themis_client.planning.catalog import Slot
from themis_client.planning.plan import Order

HEADER = "ad,advertiser,event,reward,impressions\n"
CLEAN = HEADER + "007,Café Müller,view,0.013,1601\n1e5,Big Shop,click,1.250,2000\n"
ORDERS = [
    Order(Slot("007", "Café Müller", "view"), 13 * 10**15, 1601),
    Order(Slot("1e5", "Big Shop", "click"), 125 * 10**16, 2000),
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("1601", "1.601").replace("2000", "2.000")
SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed": unicodedata.normalize("NFD", CLEAN),
    "no-break space": CLEAN.replace(" ", "\xa0"),
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "german": GERMAN,
    "sep line": "sep=;\r\n" + GERMAN,
    "french": GERMAN.replace(".", "\u202f"),
    "swiss": CLEAN.replace("1601", "1'601"),
    "english": CLEAN.replace("1601", '"1,601"').replace("2000", '"2,000.00"'),
    "exponent": CLEAN.replace("0.013", "1.3E-02"),
    "full width": CLEAN.replace("0.013", "０．０１３"),
    "title": '"Spring" ads; all, of them\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "trailing delimiter": HEADER + CLEAN.removeprefix(HEADER).replace("\n", ",\n"),
    "two files joined": CLEAN.replace("1e5", HEADER + "1e5"),
    "shuffled": (
        ' Event ,"Notes\n(ours)",IMPRESSIONS,Ad ID,Reward,Advertiser\n'
        ' VIEW,"a, b",1601, 007 ,0.013,Café Müller\nClicks,,2000,1e5,1.25,Big Shop'
    ),
}


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "input.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("name", SAME)
def test_same_result_as_the_clean_file(save, name):
    assert read_ads(save(SAME[name])) == ORDERS


def numbers_file(delimiter, rows):
    lines = [f'ad-{i},shop,view,"{{}}","{{}}"\n'.replace(",", delimiter) for i in range(len(rows))]
    body = "".join(line.format(*row) for line, row in zip(lines, rows, strict=True))
    return HEADER.replace(",", delimiter) + body


@pytest.mark.parametrize(
    ("delimiter", "rows", "mark", "expected"),
    [
        (",", [("1.250", "1,000")], None, ("1.25", 1000)),
        (";", [("1,250", "5"), ("0,5", "5")], None, ("1.25", 5)),
        (";", [("1.250", "5"), ("0,5", "5")], None, ("1250", 5)),
        (";", [("1,250", "1.601")], None, ("1.25", 1601)),
        (";", [("2", "1.000"), ("2", "40")], None, ("2", 1000)),
        (";", [("1.250,5", "1.000.000")], None, ("1250.5", 10**6)),
        (",", [("1", "1,00,000")], None, ("1", 10**5)),
        (";", [("1,250", "1.000")], ",", ("1.25", 1000)),
        (";", [("1,250", "1.000")], ".", ("1250", 1)),
    ],
)
def test_marks_are_settled_by_evidence(save, delimiter, rows, mark, expected):
    first = read_ads(save(numbers_file(delimiter, rows)), decimal_mark=mark)[0]
    assert (format_amount(first.reward), first.impressions) == expected


@pytest.mark.parametrize(
    ("delimiter", "rows"),
    [
        (";", [("1,250", "5")]),
        ("\t", [("1.250", "5")]),
        (",", [("1,250", "5")]),
        (";", [("2", "1.000")]),
        (";", [("1.250", "5"), ("0,5", "5"), ("0.5", "5")]),
        (",", [("1.250", "5"), ("0,5", "5")]),
    ],
)
def test_ambiguous_numbers_stop(save, delimiter, rows):
    with pytest.raises(InputError, match=r"row 2, column \w+: .* ambiguous.*--decimal-mark"):
        read_ads(save(numbers_file(delimiter, rows)))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("x,s,view,-0.5,1", "column reward: '-0.5' is negative"),
        ("x,s,view,$1,1", "column reward: .* not a number"),
        ('x,s,view,"1,2,3",1', "column reward: .* not a number"),
        ("x,s,view,1e999999999,1", "column reward: .* too large"),
        ("x,s,view,1e-19,1", "column reward: .* decimal places"),
        ("x,s,view,,1", "column reward: .*--default-reward"),
        ("x,s,view,0,013,100", "column reward: .* more cells than the header"),
        ("x,s,view,1,1.500", "column impressions: .* not a whole number"),
        ("x,s,buy,1,1", "column event: 'buy' is not an event"),
        (",s,view,1,1", "column ad: the cell is empty"),
        ("x" * 257 + ",s,view,1,1", "column ad: longer than"),
        ("007,Café Müller,View,1,1", "column ad: repeated slot.* row 2"),
        ("007,s,click,1,1", "column ad: ad '007' belongs to 'Café Müller' in row 2"),
        ("x,Smith, Sons,view,0.5,1", "6 cells under 5 headings"),
        ('x,s,view,1,1,"open\ny,s,view,1,1', "quotation mark"),
    ],
    ids=lambda value: value[:24],
)
def test_errors_give_file_row_column_and_cause(save, row, message):
    with pytest.raises(InputError, match=rf"input\.csv, row 4.*{message}"):
        read_ads(save(CLEAN + row))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no ads"),
        ("ad,event\n", "no column advertiser"),
        ("ad,advertiser,event,reward\n", "--default-impressions"),
        ("ad,advertiser,event,Reward,reward\n", "columns 4 and 5"),
        ("x" * (2**20 + 1), "longer than"),
        (b"\xd0\xcf\x11\xe0", r"old \.xls"),
    ],
    ids=range(7),
)
def test_unusable_files(save, content, message):
    with pytest.raises(InputError, match=message):
        read_ads(save(content))


def test_missing_and_oversized_files(save, tmp_path):
    large = save(CLEAN)
    os.truncate(large, 64 * 2**20 + 1)
    for path, message in ((large, "64 MiB"), (tmp_path, "not a file"), (tmp_path / "x", "No such")):
        with pytest.raises(InputError, match=message):
            read_ads(path)


def test_defaults_fill_only_gaps(save):
    path = save("ad,advertiser,event,reward,title\na,s,view,,Hello\nb,s,view,0,")
    assert read_ads(path, default_reward=500, default_impressions=9) == [
        Order(Slot("a", "s", "view", "Hello"), 500, 9),
        Order(Slot("b", "s", "view"), 0, 9),
    ]


@pytest.mark.parametrize(
    ("name", "page"),
    [
        *(("Кофе", "cp1251"), ("Łódź", "cp1250"), ("Dvořák", "cp1250"), ("Kılıç", "cp1254")),
        *(("Καφές", "cp1253"), ("コーヒー", "cp932"), ("咖啡", "gbk")),
    ],
)
def test_other_code_pages_are_never_guessed(save, name, page):
    path = save(f"{HEADER}a,{name},view,1,1".encode(page))
    with pytest.raises(InputError, match=f"row 2, column advertiser: .*{name}.*--encoding"):
        read_ads(path)
    assert read_ads(path, encoding=page)[0].slot.advertiser == name


def test_a_guess_is_announced_and_unread_columns_need_none(save):
    notes = []
    read_ads(save(SAME["cp1252"]), notify=notes.append)
    assert len(notes) == 1 and "Café Müller" in notes[0]
    assert read_ads(save(f"Цены\nЗаметка,{HEADER}Да,a,s,view,1,1".encode("cp1251")))[0].reward


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "hex", "idna", "no-such", "\0"])
def test_wrong_encoding_option(save, encoding):
    with pytest.raises(InputError, match="--encoding"):
        read_ads(save(SAME["cp1252"]), encoding=encoding)


def test_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=(GERMAN.encode("utf-16"),), daemon=True).start()
    assert read_ads(pipe) == ORDERS


def test_log_rows_add_up(save):
    log = "User;Ad;Event;Count\n01;007;view;1.200\n1;1e5;click;2\n 01 ;007;VIEW;\n"
    assert read_interactions(save(log), ORDERS) == {
        "01": {("007", "view"): 1201},
        "1": {("1e5", "click"): 2},
    }
    assert read_interactions(save("user,ad,event\n"), ORDERS) == {}


def test_log_says_when_a_possible_count_column_is_not_read(save):
    notes = []
    path = save("user,ad,event,times\nu,007,view,9")
    assert read_interactions(path, ORDERS, notify=notes.append) == {"u": {("007", "view"): 1}}
    assert "'times'" in notes[0]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("u,07,view,1", "ad: unknown ad '07'.*did you mean '007'"),
        ("u,007,click,1", "event: the ad list has no click slot"),
        ("u,007,view,-1", "count: '-1' is negative"),
        ("u,007,view,1.5", "count: '1.5' is not a whole number"),
        ("u,007,view,1,000", "count: the row has more cells"),
        (",007,view,1", "user: the cell is empty"),
    ],
)
def test_log_errors(save, row, message):
    with pytest.raises(InputError, match=f"row 2, column {message}"):
        read_interactions(save(f"user,ad,event,count\n{row}"), ORDERS)


def test_log_memory_does_not_grow_with_rows(save):
    def peak(rows):
        path = save("user,ad,event,at\n" + "".join(f"u{i % 9},007,view,{i}\n" for i in range(rows)))
        tracemalloc.start()
        try:
            users = read_interactions(path, ORDERS)
            assert sum(counts["007", "view"] for counts in users.values()) == rows
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(50_000) < 1.5 * peak(10_000)


PIECES = st.sampled_from([*'",;\t\n\r.-e09 {[\0é'.encode(), 0x81, 0xFF, 0xFE]).map(
    lambda byte: bytes([byte])
)
LOG = "user,ad,event,count\nu,007,view,1.000\nv,1e5,click,2\n"
SEEDS = [CLEAN.encode(), GERMAN.encode("cp1252"), SAME["utf-16"], LOG.encode(), b"sep=;\n"]


@settings(
    max_examples=400,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.sampled_from(SEEDS), st.lists(st.tuples(st.integers(0, 230), PIECES | st.binary())))
def test_damaged_files_give_a_result_or_our_error(save, seed, edits):
    data = bytearray(seed)
    for position, piece in edits:
        position %= len(data) + 1
        data[position : position + 1] = piece
    path = save(bytes(data))
    for read in (read_ads, lambda path: read_interactions(path, ORDERS)):
        try:
            read(path)
        except InputError as error:
            assert str(error).startswith(str(path))
