"""What the page and the CSV hold, and how they are saved."""

import csv
import io
import os
from dataclasses import replace

import pytest

from themis_client.errors import InputError, StorageError
from themis_client.report import (
    Account,
    AdRow,
    CheckResult,
    render_csv,
    render_html,
    write_csv,
    write_html,
)


@pytest.mark.parametrize("render", [render_html, render_csv])
def test_an_advertiser_sees_nothing_of_a_rival(make_report, render):
    secrets = ("Rival", "rival-ad", "98.765", "87.654", "691.355")
    everything, own = render(make_report()), render(make_report(advertiser="Bakery"))
    assert all(secret in everything for secret in secrets)
    assert not any(
        secret in own for secret in (*secrets, "76.543", "106.543", "714.855", "55.555", "44,444")
    )
    assert "0.013" in own
    with pytest.raises(InputError, match="nothing for 'Bakry'"):
        render(make_report(advertiser="Bakry"))


def test_csv_values(make_report, tmp_path):
    hidden = AdRow("кофе", "Bakery", "", 0, 2, None, None)
    write_csv(make_report(extra=[hidden], advertiser="Bakery"), tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text("utf-8-sig").splitlines() == [
        "ad,advertiser,title,views,clicks,click_through_rate,view_reward,click_reward,spent,"
        "views_ordered,clicks_ordered",
        "rye,Bakery,Rye bread,1200,30,0.025000,0.013,0.25,23.1,2000,",
        "bun,Bakery,,40,,,0.01,,0.4,,",
        "кофе,Bakery,,0,2,,,,,,",
    ]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        *((name, "'" + name) for name in ("=1+1", "+1", "-1", "@SUM(A1)", " =1", "\tx")),
        ("a;=1+1", "a;'=1+1"),
        ('<script>, "a-b"', '<script>, "a-b"'),
    ],
)
def test_csv_text_is_never_a_formula(make_report, name, written):
    text = render_csv(make_report(extra=[AdRow(name, name, name, 1, 1, 1, 1)]))
    assert list(csv.reader(io.StringIO(text)))[-1][:3] == [written] * 3


@pytest.mark.parametrize(
    ("statuses", "verdict"),
    [
        (["passed", "passed"], "✓ 2 of 2 audit checks passed"),
        (["passed", "unchecked"], "1 of 2 audit checks passed, 1 unchecked"),
        (["passed", "unchecked", "failed"], "✗ 1 of 3 audit checks failed"),
        ([], "Not audited"),
    ],
)
def test_the_verdict_claims_no_more_than_was_checked(make_report, statuses, verdict):
    checks = tuple(CheckResult("0x1", f"check {i}", s, "") for i, s in enumerate(statuses))
    page = render_html(make_report(checks=checks, campaigns=(), timeline=(), accounts=()))
    assert f">{verdict}<" in page
    assert all(check.name in page for check in checks)


def test_a_check_with_nothing_to_check_is_not_counted_as_passed(make_report):
    empty, full = (CheckResult("0x1", "tally", "passed", "", empty) for empty in (True, False))
    assert ">Not audited<" in render_html(make_report(checks=(empty,)))
    page = render_html(make_report(checks=(empty, full)))
    assert "✓ 1 of 1 audit checks passed" in page and ">nothing<" in page


def test_the_page_leads_with_delivery_and_cost_and_ends_with_the_audit(make_report):
    account = Account("Bakery", 10, 1, 14, 2, 0, 0)
    page = render_html(make_report(advertiser="Bakery", accounts=(account,), decimals=0))
    marks = [
        *("2027-01-15 to 2027-01-16", "of 2,000 ordered", "11 for ads and 2 in fees"),
        *("3 of it unpaid", 'id="ads"', 'id="trend"', 'id="money"', 'id="audit"'),
    ]
    assert sorted(marks, key=page.index) == marks


def test_a_failed_write_keeps_the_old_file(make_report, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "r.html").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(StorageError, match="No space left"):
        write_html(make_report(), path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


@pytest.mark.parametrize(("chance", "status"), [(0.01, "passed"), (1.0, "warning")])
def test_a_pool_that_is_easy_to_capture_is_never_green(make_report, chance, status):
    (campaign,) = make_report().campaigns
    page = render_html(make_report(campaigns=(replace(campaign, capture_chance=chance),)))
    assert f'class="verdict {status}"' in page
    assert ("privacy is at risk" in page) == (status == "warning")
