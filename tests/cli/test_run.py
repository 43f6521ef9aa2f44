import csv
import json
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

import themis_client
from support.commands import fitting
from support.devnets import samples
from themis_client.cli.app import app
from themis_client.dev.chains.anvil import anvil

EXAMPLE = Path(themis_client.__file__).parent / "dev" / "sandbox" / "example"
FILES = [EXAMPLE / "ads.csv", EXAMPLE / "interactions.csv"]
DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the outside data is absent")


def themis(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def run_json(*arguments):
    result = themis("run", *arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def by_hand(ads_file, log_file, cap=15):
    """The expected output, computed without any of the package."""
    ads, log = (list(csv.DictReader(f.read_text().splitlines())) for f in (ads_file, log_file))
    seen = Counter()
    for row in log:
        seen[row["user"], row["ad"], row["event"]] += int(row.get("count", 1))
    counts, rewards, accounts = [], {row["user"]: Decimal(0) for row in log}, {}
    for ad in ads:
        kept = {user: min(cap, seen[user, ad["ad"], ad["event"]]) for user in rewards}
        count, price = sum(kept.values()), Decimal(ad["reward"])
        counts.append({"ad": ad["ad"], "event": ad["event"], "count": count})
        rewards = {user: reward + price * kept[user] for user, reward in rewards.items()}
        account = accounts.setdefault(ad["advertiser"], Counter())
        account.update(budget=price * int(ad["impressions"]), spent=price * count)
    for account in accounts.values():
        account["refund"] = max(0, account["budget"] - account["spent"])
    carried_over = seen.total() - sum(row["count"] for row in counts)
    return {
        "counts": counts,
        "rewards": rewards,
        "advertisers": accounts,
        "carried_over": carried_over,
    }


def numbers(output):
    return {
        "counts": output["counts"],
        "rewards": {user: Decimal(amount) for user, amount in output["rewards"].items()},
        "advertisers": {
            name: Counter({key: Decimal(amount) for key, amount in account.items()})
            for name, account in output["advertisers"].items()
        },
        "carried_over": output["carried_over"],
    }


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize("policy", ["sealed", "open"])
def test_real_input_on_anvil_equals_plain_arithmetic(policy):
    files = [DATA / "open-bandit" / name for name in ("ads.csv", "interactions.csv")]
    with anvil() as node:
        output = run_json(*files, "--rpc", node.url, "--policy", policy)
    assert numbers(output) == by_hand(*files)
    assert output["claims"] == 238


@pytest.mark.slow
def test_the_json_has_the_stated_shape_on_the_embedded_chain():
    output = run_json(*FILES, "--max-per-ad", 5)
    assert list(output) == [
        "campaign",
        "claims",
        "counts",
        "rewards",
        "advertisers",
        "carried_over",
        "gas",
        "lanes",
    ]
    assert numbers(output) == by_hand(*FILES, cap=5)
    assert list(output["gas"]) == ["compute_aggregate", "payment_request", "release"]
    assert [gas > 0 for gas in output["gas"].values()] == [True, False, True]
    assert output["lanes"] == {"direct": 0, "folded": 4}


def test_the_demo_shows_what_each_party_learns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    result = themis("demo")
    quoted = next(text for language, text in samples("README.md") if language == "text")
    assert len(quoted.splitlines()) == 4
    assert set(quoted.splitlines()) <= set(fitting(result.stdout).splitlines())
    assert result.exit_code == 0
    assert "What the chain shows" in result.stdout
    assert "now holds 0.53 tokens" in " ".join(result.stdout.split())


def test_a_catalog_is_split_over_two_chains_and_the_report_adds_the_parts_up(tmp_path):
    page, sheet = tmp_path / "report.html", tmp_path / "report.csv"
    with anvil(chain_id=901) as one, anvil(chain_id=902) as two:
        chains = ["--rpc", one.url, "--rpc", two.url]
        options = "--max-slots", 3, "--html", page, "--csv", sheet, "--json"
        result = themis("run", *FILES, *chains, *options)
    assert f"wrote {page} and {sheet}: 39 of 39 audit checks passed" in result.stderr
    output = json.loads(result.stdout)
    assert output["lanes"] == {"direct": 0, "folded": 4 * 3}
    assert numbers(output) == by_hand(*FILES)
    assert [part["chain_id"] for part in output["parts"]] == [901, 902, 901]
    assert output["claims"] == 4 * 3
    assert all(part["campaign"] in page.read_text() for part in output["parts"])
    assert len(sheet.read_text().splitlines()) == 1 + 5


def test_an_overrun_is_topped_up_unless_told_otherwise(tmp_path):
    ads, log = tmp_path / "ads.csv", tmp_path / "log.csv"
    ads.write_text("ad,advertiser,event,reward,impressions\na,shop,view,1,5\n")
    log.write_text("user,ad,event,count\nu,a,view,6\nv,a,view,4\n")
    with anvil() as node:
        full = run_json(ads, log, "--rpc", node.url)
        short = run_json(ads, log, "--rpc", node.url, "--no-top-up", "--lane", "direct")
    assert short["lanes"] == {"direct": 2, "folded": 0} and min(short["gas"].values()) > 0
    assert full["rewards"] == {"u": "6", "v": "4"}
    # The budget of 5 and the facilitator's fee of 0.1 are shared out.
    assert short["rewards"] == {"u": "3.06", "v": "2.04"}
    assert full["advertisers"] == {"shop": {"budget": "5", "spent": "10", "refund": "0"}}


def test_the_centralized_run_gives_the_same_rewards_and_no_counts():
    output = run_json(*FILES, "--centralized", "--max-slots", 4)
    assert numbers(output) == {**by_hand(*FILES), "counts": [], "advertisers": {}}


@needs_data
@pytest.mark.slow
def test_a_brave_catalog_runs(tmp_path):
    catalog, log = DATA / "brave" / "catalog-v9-small.json", tmp_path / "log.csv"
    slots = json.loads(themis("check", catalog, "--default-impressions", 9, "--json").stdout)[
        "slots"
    ]
    log.write_text(f"user,ad,event\nu,{slots[0]['ad']},view\nv,{slots[-1]['ad']},view\n")
    assert run_json(catalog, log, "--default-impressions", 9)["rewards"] == {
        "u": "0.05",
        "v": "0.1",
    }


def test_bad_input_is_refused_before_any_chain_is_touched(tmp_path, anvil_node, themis_chain):
    lonely, unknown = tmp_path / "lonely.csv", tmp_path / "unknown.csv"
    lonely.write_text("user,ad,event\nu,rye-loaf,view\n")
    unknown.write_text("user,ad,event\nu,rye-loaf,view\nv,pretzel,view\n")
    before = themis_chain.block_number()
    for arguments, message in [
        ([FILES[0], lonely], "at least 2"),
        ([FILES[0], unknown], "pretzel"),
        ([FILES[0], lonely, "--csv", lonely], "overwrite"),
        ([*FILES, "--html", tmp_path / "nowhere" / "r.html"], "folder that exists"),
        ([*FILES, "--centralized"], "no chain"),
    ]:
        result = themis("run", *arguments, "--rpc", anvil_node.url)
        assert (result.exit_code, result.stdout) == (1, "")
        assert message in result.stderr
    assert themis_chain.block_number() == before
