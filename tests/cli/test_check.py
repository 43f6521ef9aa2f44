"""`themis check`, and the frame that every command runs in."""

import json
import os
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

import pytest
from typer.testing import CliRunner

from themis_client.cli.app import app

EXAMPLE = [
    str(files("themis_client") / "dev" / "sandbox" / "example" / name)
    for name in ("ads.csv", "interactions.csv")
]
BANDIT = Path(__file__).resolve().parents[3] / "shared/data/open-bandit"
HEADER = "ad,advertiser,event,reward,impressions\n"


def check(*arguments, stdin=None):
    return CliRunner().invoke(app, ["check", *map(str, arguments)], input=stdin)


def test_example_as_json():
    result = check(*EXAMPLE, "--json")
    summary = json.loads(result.stdout)
    assert (result.exit_code, result.stderr) == (0, "")
    assert summary["slots"][1] == {
        "ad": "rye-loaf",
        "advertiser": "Corner Bakery",
        "event": "click",
        "reward": "0.25",
        "impressions": 10,
    }
    assert (summary["interactions"], summary["users"], summary["carried_over"]) == (75, 4, 3)
    # 2.55 tokens, 4 claims, 3 slots, 15 events: 459 tokens, less the budget.
    assert summary["advertisers"]["Corner Bakery"] == {
        "budget": "5.1",
        "worst_case_overrun": "453.9",
        "worst_case_bill": "16.8",  # 4 claims of 15 events at 0.02, 0.25 and 0.01
        "overrun_at_own_prices": "11.7",
    }
    assert [(c["unit"], c["reward_threshold"]) for c in summary["campaigns"]] == [("0.01", "306")]


def test_the_worst_bill_fills_the_dearest_slots_first():
    ads = HEADER + "a,shop,view,1,10\na,shop,click,5,10\nb,other,view,9,1000"
    limits = ("--max-per-ad", 3, "--max-interactions", 4, "--max-claims", 10)
    shop, other = json.loads(check("-", "--json", *limits, stdin=ads).stdout)[
        "advertisers"
    ].values()
    assert (shop["worst_case_bill"], shop["overrun_at_own_prices"]) == ("160", "100")
    assert (other["worst_case_bill"], other["overrun_at_own_prices"]) == ("270", "0")
    assert "160" in check("-", *limits, stdin=ads).stdout


def test_how_ads_are_shown():
    ads = HEADER.strip() + ",segments,share\na,s,view,1,1,tea;food,12.5%\nb,s,view,1,1,,"
    first, second = json.loads(check("-", "--json", stdin=ads).stdout)["slots"]
    assert (first["segments"], first["share"]) == (["tea", "food"], 0.125)
    assert "share" not in second
    shown = check("-", stdin=ads).stdout
    assert "tea; food" in shown and "12.5%" in shown


def test_limits_and_splitting():
    assert (
        json.loads(check(*EXAMPLE, "--json", "--max-interactions", 5).stdout)["carried_over"] == 55
    )
    split = json.loads(check(*EXAMPLE, "--json", "--max-slots", 5).stdout)
    assert [campaign["slots"] for campaign in split["campaigns"]] == [5, 3]
    assert split["advertisers"]["Hill Cycles"]["budget"] == "6.5"


@pytest.mark.skipif(
    not BANDIT.exists(), reason="the Open Bandit sample is not beside the repository"
)
def test_open_bandit():
    summary = json.loads(check(BANDIT / "ads.csv", BANDIT / "interactions.csv", "--json").stdout)
    assert (len(summary["slots"]), summary["users"], summary["interactions"]) == (68, 238, 10_069)


def test_a_log_that_overruns_is_pointed_out(tmp_path):
    (log := tmp_path / "log.csv").write_text("user,ad,event,count\nu,a,view,20\nv,a,view,1\n")
    result = check("-", log, "--default-reward", "0.5", stdin=HEADER + "a,shop,view,,10")
    assert result.exit_code == 0
    assert "overruns the budget of 'shop' by 3 tokens" in result.stderr


def test_names_are_never_markup_or_escapes():
    result = check("-", stdin=HEADER + "[/b]:smile:,a\x1b[2J\u202eb,view,1,1")
    assert "[/b]:smile:" in result.stdout and r"a\x1b[2J\u202eb" in result.stdout
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-"], "standard input, row 2, column reward: '-1' is negative"),
        (["missing.csv"], "missing.csv: cannot be read"),
        (["-", "--default-reward", "x"], "--default-reward: 'x' is not an amount"),
        (["-", "--decimal-mark", ";"], "--decimal-mark must be"),
    ],
)
def test_errors_are_one_line_on_standard_error(arguments, message):
    result = check(*arguments, "--json", stdin=HEADER + "a,s,view,-1,1")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith(f"error: {message}") and result.stderr.count("\n") == 1


@pytest.mark.parametrize(
    ("error", "message"),
    [(KeyboardInterrupt(), "interrupted"), (OSError(13, "Denied", "f"), "f: Denied")],
)
def test_interrupts_and_system_errors(monkeypatch, error, message):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("themis_client.files.read_ads", fail)
    result = check("ads.csv")
    assert (result.exit_code, result.stderr) == (1, f"error: {message}\n")


def test_a_real_process_in_an_ascii_locale_loads_no_heavy_library():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "themis_client.cli", "check", "/dev/stdin"],
        input=f"{HEADER}кофе,s,view,1,1".encode(),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert rb"\u043a\u043e\u0444\u0435" in result.stdout
    loaded = {line.rpartition("|")[2].strip() for line in result.stderr.decode().splitlines()}
    assert "typer" in loaded
    assert not loaded & {"web3", "eth_account", "fastapi", "py_ecc", "themis_client.crypto._native"}
