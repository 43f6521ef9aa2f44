import json
import re
from pathlib import Path

import httpx
import pytest

import themis_client
from mutation.python import VERIFIERS

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def exists(path, section):
        target = page.parent / path if path else page
        return target.exists() and (not section or section in sections(target))

    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    assert [link for link in links if not exists(*link)] == []


def sections(page):
    headings = re.findall(r"(?m)^#+ (.+)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_documented_variables_are_those_that_are_read():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "themis_client").rglob("*.py"))
    read = {name.removesuffix("_FILE") for name in re.findall(r"THEMIS_[A-Z_]+", source)}
    page = (ROOT / "docs/environment.md").read_text("utf-8")
    assert set(re.findall(r"(?m)^\| `(THEMIS_[A-Z_]+)", page)) == read


def test_the_documented_metrics_are_those_that_are_served(periods, themis):
    page = (ROOT / "docs/monitoring.md").read_text("utf-8")
    of_all, of_operators = (
        set(re.findall(r"(?m)^\| `(themis_\w+).*?` \| (\w+)", part.lower()))
        for part in page.split("An issuer has only those")
    )

    def served(service):
        with service as url:
            found = re.findall(r"(?m)^# TYPE (\w+) (\w+)", httpx.get(f"{url}/metrics").text)
        return {(name, kind) for name, kind in found if not name.endswith("_created")}

    settings = themis_client.ServiceSettings(workers=1)
    operator = themis_client.serve_operator(
        periods.facilitator, settings, programme=periods.programme
    )
    assert served(operator) == of_all | of_operators
    assert served(themis_client.serve_issuer(themis.issuer)) == of_all


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_each_test_that_holds_a_guarantee_exists():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/security.md").read_text("utf-8")))
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert named
    assert named - set(re.findall(r"def (test_\w+)", source)) == set()


def test_the_testing_page_names_every_member_that_the_examples_use():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("examples/**/test_*.py"))
    used = set(re.findall(r"\b(?:themis|run)\.(\w+)", source))
    named = set(re.findall(r"`(\w+)", (ROOT / "docs/testing.md").read_text("utf-8")))
    assert "launch" in used and used - named == set()


def test_the_straw_man_sample_runs():
    (sample,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/protocol.md").read_text("utf-8"), re.S
    )
    names = {}
    exec(sample, names)
    assert names["user"].carried_over == {}


def test_every_public_name_loads():
    assert all(getattr(themis_client, name).__name__ == name for name in themis_client.__all__)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tops_up", "paid"), [(True, ["0.46", "0.20"]), (False, ["0.4001", "0.1739"])]
)
def test_the_worked_example(themis_campaign, tops_up, paid):
    text = (ROOT / "docs/protocol.md").read_text("utf-8")
    rows = re.findall(r"^\| (\w+), (view|click) \|([ \d|]+)\|$", text, re.M)
    table = {(ad, event): list(map(int, cells.split("|"))) for ad, event, cells in rows}
    orders = [
        themis_client.Order(themis_client.Slot(ad, ad, event), row[0] * 10**16, row[1])
        for (ad, event), row in table.items()
    ]
    users = {str(n): {slot: row[n] for slot, row in table.items() if row[n]} for n in (2, 3)}
    run = themis_campaign(themis_client.Phase.BILLING, orders=orders, users=users)
    run.settle(top_up=tops_up)
    run.collect()
    assert sorted(run.campaign.counts()) == sorted(row[4] for row in table.values())
    assert run.advertisers["Bikes"].refund(run.campaign) == 14 * 10**16
    assert " and ".join(paid) + " tokens" in text
    assert [round(w.balance() / 10**18, 4) for w in run.wallets.values()] == list(map(float, paid))


def test_the_functions_that_the_wallet_specification_names_exist():
    page = (ROOT / "docs/wallet-spec.md").read_text("utf-8")
    artifacts = (ROOT / "themis_client/contracts/artifacts/2").glob("*.json")
    known = {
        entry.get("name") for path in artifacts for entry in json.loads(path.read_bytes())["abi"]
    }
    assert set(re.findall(r"`(?:\w+\.)?(\w+)\(\w*\)", page)) - known == {"keccak"}


def test_the_verifiers_to_mutate_exist():
    assert [path for path in VERIFIERS if not (ROOT / "themis_client" / path).exists()] == []
