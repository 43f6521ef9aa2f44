"""Runs every sample of the roles' guides, as the story of a campaign and of one that fails."""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from string import Template
from unittest import mock

import pytest
from eth_account import Account

from support.commands import Processes, error_of, key_of, result_of
from support.network import in_background
from support.roles import CENT, ORDERS, REWARDS, USERS, write_deployment
from support.waiting import until
from themis_client import (
    Deployment,
    Issuer,
    IssuerClient,
    Keeper,
    Listing,
    Phase,
    PoolMember,
    PoolStage,
    Wallet,
    errors,
    serve_issuer,
)
from themis_client.contracts.deployment import read_entries
from themis_client.dev.chains.anvil import anvil
from themis_client.services.daemons.membership import Membership

ROOT = Path(__file__).resolve().parents[2]
ROLES = ("wallet", "advertiser", "facilitator", "pool", "issuer")
GUIDES = (*ROLES, "deployment", "programme", "testing", "databases")
FAILURE = {
    ("deployment", "Failing a campaign"),
    ("advertiser", "If a campaign fails"),
    ("wallet", "Restoring"),
    ("wallet", "If a campaign fails"),
    ("wallet", "After the complaint window"),
}
PERIODS = {
    ("programme", "The programme"),
    ("programme", "Advertisers who do not pay"),
    ("programme", "Listings"),
    ("advertiser", "Follow"),
    ("pool", "Follow"),
}
DATABASES = {("databases", "Copying a file in"), ("databases", "Many wallets")}
OWN_CHECK = ("issuer", "Your own identity check")
FILE_FORMAT = ("deployment", "The deployment file")
PLUGIN = ("testing", "Testing an integration")


def read_samples():
    samples = defaultdict(list)
    for guide in GUIDES:
        text = (ROOT / f"docs/{guide}.md").read_text()
        for found in re.finditer(r"^#+ ([^\n]+)$|^```(\w*)\n(.*?)^```$", text, re.M | re.S):
            if found[1]:
                heading = found[1]
            else:
                samples[guide, heading].append((found[2], found[3]))
    return dict(samples)


SAMPLES = read_samples()


class Reader:
    """Follows a section. Returns each command's JSON, or a URL, or a process that keeps running."""

    def __init__(self, processes, **env):
        self.processes, self.env, self.names, self.followed = processes, env, {}, set()

    def follow(self, guide, heading, account=None, **env):
        self.followed.add((guide, heading))
        env |= key_of(account) if account else {}
        results = []
        for language, code in SAMPLES[guide, heading]:
            if language == "python":
                with mock.patch.dict(os.environ, self.env | env):
                    exec(code, self.names)
                continue
            if language == "toml":
                Path(f"{guide}.toml").write_text(Template(code).substitute(self.env))
                continue
            for line in code.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(Template(line).substitute(self.env | env))
                if program == "export":
                    self.env |= dict(word.split("=") for word in words)
                else:
                    assert program == "themis"
                    results.append(self._run(words, self.env | env))
        return results

    def _run(self, words, env):
        if "serve" in words:
            return self.processes.serve(*words, **env)[1]
        if "join" in words or "follow" in words:
            return self.processes.themis(*words, "--poll", 0.1, **env)
        return result_of(*words, **env)


@pytest.fixture
def reader(tmp_path, monkeypatch, anvil_node):
    monkeypatch.chdir(tmp_path)
    secrets = {"THEMIS_WALLET_PASSPHRASE": "one", "THEMIS_KEYSTORE_PASSPHRASE": "two"}
    with Processes(tmp_path) as processes:
        yield Reader(
            processes, RPC_URL=anvil_node.url, RECIPIENT=Account.create().address, **secrets
        )


def test_a_campaign(reader, themis_chain):
    chain, follow = themis_chain, reader.follow
    names = ("VALIDATOR", "FACILITATOR", "ISSUER", "MEMBER", "ADVERTISER")
    validator, facilitator, issuer, member, advertiser = keys = [Account.create() for _ in names]
    reader.env |= {name: key.address for name, key in zip(names, keys, strict=True)}
    created, shown = follow("deployment", "Keys and secrets")
    assert created["address"] == shown["address"]
    follow("deployment", "Deploy")
    follow("deployment", "A test network")
    with anvil(chain_id=102) as second:
        (both,) = follow("deployment", "Several chains", SECOND_RPC_URL=second.url)
    assert [entry["chain_id"] for entry in both["chains"]] == [chain.chain_id, 102]
    assert follow("facilitator", "Validators", validator)[-1]["chains"][0]["approved"]
    _, reader.env["THEMIS_FACILITATOR_URL"] = follow("facilitator", "Serve", facilitator)
    (reader.env["THEMIS_ISSUER_URL"],) = follow("issuer", "Serve", issuer)
    codes = follow("issuer", "Enrolment codes")[0]["codes"]

    # The users will earn 0.82, which is 0.12 above this budget.
    Path("ads.csv").write_text(
        "ad,advertiser,event,reward,impressions\n"
        "rye-loaf,Shop,view,0.02,10\nrye-loaf,Shop,click,0.25,1\ncity-bike,Shop,view,0.05,5\n"
    )
    assert follow("advertiser", "Propose", advertiser)[0]["budget"] == "0.7"
    follow("facilitator", "Create", facilitator)
    deployment = Deployment.load("deployment.json")
    ((campaign, _),) = Listing.load("listing.json").resolve(deployment)
    reader.env["CAMPAIGN"] = campaign.address
    (joined,) = follow("pool", "Join", member, THEMIS_ENROLMENT_CODE=codes.pop())
    others, tickets = [], IssuerClient(reader.env["THEMIS_ISSUER_URL"])
    for account in (chain.new_account(), chain.new_account()):
        membership = Membership(PoolMember(account), Keeper(account), tickets, codes.pop())
        others.append(in_background(membership.run, [campaign], 0.1))
    until(lambda: campaign.pool.read("registered") == 3)
    verified, deposited = follow("advertiser", "Verify and deposit", advertiser)
    assert (verified["paid"], deposited["paid"]) == ("0", "0.721")
    chain.advance_to(campaign.terms.schedule.register_by + 1)
    until(lambda: campaign.pool_stage() == PoolStage.DISPUTING or chain.mine())
    chain.advance_to(campaign.pool.read("stageEnd") + 1)
    until(lambda: campaign.phase() == Phase.OPEN)

    follow("wallet", "In Python", THEMIS_ENROLMENT_CODE=codes.pop())
    follow("wallet", "On the command line", THEMIS_ENROLMENT_CODE=codes.pop())
    until(lambda: campaign.claim_count() == 2)
    follow("wallet", "Getting paid")
    follow("wallet", "On a timer", THEMIS_ENROLMENT_CODE="")
    assert reader.names["report"].notices == [] and reader.names["ad"]
    (status,) = follow("deployment", "Status")[0]["campaigns"]
    assert (status["phase"], status["pool"]["stage"], status["claims"]) == ("open", "ready", 2)
    assert status["worst_case_overrun"] == "11474.3"  # 2.55 tokens, 45 events, 100 claims
    assert status["facilitator"] == {
        "address": facilitator.address,
        "created": 1,
        "settled": 0,
        "failed": 0,
    }
    assert follow("deployment", "Steps that anyone may take", advertiser)[0]["done"] == []
    assert "Refunds are due" in error_of(
        "advertiser", "refund", "listing.json", **key_of(advertiser)
    )
    assert "closed" in error_of("pool", "join", "listing.json", **key_of(issuer))

    chain.advance_to(campaign.terms.schedule.claim_by + 1)
    until(lambda: campaign.account(0).billed)
    bill, top_up = follow("advertiser", "Bill and top up", advertiser)
    assert (bill["campaigns"][0]["spent"], top_up["paid"]) == ("0.82", "0.12")
    until(lambda: reader.names["wallet"].balance())
    report, refund = follow("advertiser", "Report and refund", advertiser)
    assert [(ad["views"], ad["clicks"]) for ad in report["ads"]] == [(6, 1), (9, None)]
    assert "city-bike" in Path("report.html").read_text() and Path("report.csv").exists()
    assert refund["refunded"] == "0"
    (settled,) = follow("facilitator", "Settle", facilitator)
    assert settled["campaigns"][0]["withdrawn"].startswith("0.014")
    assert follow("facilitator", "Standing in", validator)[1]["campaigns"][0]["phase"] == "settled"
    assert '"fee": "0.00233' in reader.processes.finish(joined)
    assert [other.result(60)[0].result for other in others] == ["settled"] * 2

    follow("wallet", "Getting paid")
    friend = reader.names["wallet"]
    until(lambda: result_of("wallet", "collect", **reader.env)["claims"][0]["state"] == "paid")
    balance = follow("wallet", "Moving money", advertiser, FRIEND=friend.address)[-1]
    assert (balance["balance"], friend.balance()) == ("0.77", 10 * CENT)
    assert campaign.vault.token.read("balanceOf", reader.env["RECIPIENT"]) == 95 * CENT
    follow("wallet", "Backends", advertiser)
    assert reader.names["statuses"][0].reward == 45 * CENT
    follow("advertiser", "In Python", advertiser)
    assert reader.names["spent"] == "0.82"
    assert "127.0.0.1" not in reader.processes.log.read_text()
    elsewhere = {*FAILURE, *PERIODS, *DATABASES, OWN_CHECK, FILE_FORMAT, PLUGIN}
    assert set(SAMPLES) - reader.followed == elsewhere


def test_a_campaign_that_fails(reader, themis, themis_campaign, anvil_node):
    run = themis_campaign(Phase.BILLING, orders=ORDERS, users=USERS)
    write_deployment("deployment.json", themis, anvil_node.url)
    run.listing.save("listing.json")
    anyone, bakery, follow = themis.new_account(), run.accounts["Bakery"], reader.follow
    reader.env["CAMPAIGN"] = run.campaign.address
    assert error_of("keeper", "fail", run.campaign.address, **key_of(anyone))
    run.pass_deadline("settle_by")
    assert follow("deployment", "Failing a campaign", anyone)[0]["phase"] == "failed"
    assert follow("advertiser", "If a campaign fails", bakery)[0]["campaigns"][0]["cap"] == "0.39"
    follow("wallet", "Restoring", THEMIS_MNEMONIC=run.wallets["first"].mnemonic())
    reader.env["THEMIS_WALLET"] = "restored.db"
    follow("wallet", "If a campaign fails", anyone)
    run.pass_complaint_window()
    stepped = result_of("keeper", "step", run.campaign.address, **key_of(anyone))
    assert stepped["done"] == ["close_complaints"]
    follow("wallet", "After the complaint window", anyone)
    assert themis.token_balance(reader.env["RECIPIENT"]) == REWARDS["first"]
    refund = result_of("advertiser", "refund", "listing.json", **key_of(bakery))
    assert refund["refunded"].startswith("35.69")
    assert reader.followed == FAILURE


def test_a_programme(reader, themis, anvil_node):
    write_deployment("deployment.json", themis, anvil_node.url)
    shop, member, chain = themis.new_account(), themis.new_account(), themis.chains[0]
    themis.mint(shop.address, 100 * CENT)
    reader.env |= {"ISSUER": themis.issuer.address, "ADVERTISER": shop.address}
    Path("proposals").mkdir()
    Path("ads.csv").write_text("ad,advertiser,event,reward,impressions\ntea,Shop,view,0.02,10\n")
    options = "--facilitator", themis.facilitator.address, "--out", "proposals/shop.json"
    result_of("advertiser", "propose", "ads.csv", *options, **key_of(shop))
    with serve_issuer(themis.issuer, poll_interval=0.1) as issuer:
        reader.env["THEMIS_ISSUER_URL"] = issuer
        reader.follow("pool", "Follow", member, THEMIS_ENROLMENT_CODE=themis.new_code())
        (url,) = reader.follow("programme", "The programme", themis.accounts["facilitator"])
        reader.env["THEMIS_FACILITATOR_URL"] = url
        reader.follow("advertiser", "Follow", shop)
        (campaign,) = until(themis.deployment.campaigns)
        until(lambda: campaign.account(0).deposited and campaign.pool.registered())
    terms = campaign.terms
    assert (terms.pool_size, terms.threshold, terms.max_claims) == (21, 11, 5_000)
    assert terms.schedule.claim_by - chain.now() == pytest.approx((7 * 24 + 51) * 3_600, abs=600)
    (listed,) = reader.follow("programme", "Listings")[0]["listings"]
    assert Listing.load(listed["file"]).parts[0].campaign == campaign.address
    with pytest.raises(AssertionError, match="is not left out"):
        reader.follow("programme", "Advertisers who do not pay")
    assert reader.followed == PERIODS


def test_an_identity_check_of_ones_own(reader, themis, anvil_node):
    (_, module), (_, command) = SAMPLES[OWN_CHECK]
    Path("kyc.py").write_text(module)
    Path("sessions.json").write_text('{"on-phone": "person-1", "on-laptop": "person-1"}')
    write_deployment("deployment.json", themis, anvil_node.url)
    listing = themis.launch(ORDERS).listing
    key = key_of(themis.accounts["issuer"])
    process, url = reader.processes.serve(*shlex.split(command)[1:], **key)
    first, second = (Wallet.create(None, "", themis.deployment, trust=themis.trust) for _ in "12")
    with pytest.raises(errors.IdentityError, match="Sign in again"):
        first.get_tickets(listing, IssuerClient(url), "made-up")
    first.get_tickets(listing, IssuerClient(url), "on-phone")
    with pytest.raises(errors.StateError, match="already has a ticket"):
        second.get_tickets(listing, IssuerClient(url), "on-laptop")
    process.terminate()
    assert reader.processes.finish(process) == ""


@pytest.mark.postgres
def test_databases(reader, themis, anvil_node, postgres_url):
    write_deployment("deployment.json", themis, anvil_node.url)
    url, key = postgres_url, os.urandom(32)
    Issuer(themis.deployment, themis.accounts["issuer"], themis.codes, "issuer.db").close()
    with Wallet.create("wallet.db", key, themis.deployment) as wallet:
        wallet.record_view("tea")
    reader.env["DATABASE_URL"] = url
    for section in sorted(DATABASES):
        reader.follow(*section)
    new_key = asyncio.run(reader.names["on_sign_up"]("bob"))
    assert Wallet.open(url, new_key, themis.deployment, name="bob").unclaimed() == {}
    asyncio.run(reader.names["on_view"]("alice", key, "tea"))
    assert Wallet.open(url, key, themis.deployment, name="alice").unclaimed() == {
        ("tea", "view"): 2
    }


def test_the_deployment_file(tmp_path):
    (tmp_path / "file").write_text(SAMPLES[FILE_FORMAT][0][1])
    assert [entry.chain_id for entry in read_entries(tmp_path / "file")] == [31337]


@pytest.mark.slow
def test_the_plugin_outside_this_repository(tmp_path):
    (tmp_path / "test_guide.py").write_text(SAMPLES[PLUGIN][0][1])
    (tmp_path / "test_example.py").write_text((ROOT / "examples/test_integration.py").read_text())
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "3 passed" in done.stdout, done.stdout
