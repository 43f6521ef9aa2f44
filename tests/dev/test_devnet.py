"""`themis devnet`, and the README's sample and the tutorial on top of it."""

import json
import shlex
import signal
import stat
from pathlib import Path
from string import Template

import httpx
import pytest

from support.commands import Processes, error_of, invoke, result_of
from support.devnets import ROOT, in_a_shell, samples, start_devnet, variables_of
from support.servers import http_server
from support.waiting import until
from themis_client import Deployment, FacilitatorClient, Phase, anvil, parse_amount
from themis_client.dev.devnet.control import taking_orders
from themis_client.dev.devnet.folder import Control, DevnetFiles
from themis_client.dev.devnet.node import serve_embedded

ADS = "ad,advertiser,event,reward,impressions\ntea,../Tea & Co,view,0.5,1\n"
NO_ANVIL = {"THEMIS_ANVIL": "there-is-no-such-program"}


@pytest.fixture
def processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Processes(tmp_path) as started:
        yield started


def newest_campaign(devnet):
    with FacilitatorClient(devnet["facilitator"]) as client:
        return client.listings()[-1].resolve(Deployment.load(devnet["deployment"]))[0][0]


@pytest.mark.slow
def test_it_and_its_commands_keep_off_a_proxy(processes, tmp_path):
    with http_server() as proxy:
        _, devnet = start_devnet(processes, http_proxy=proxy.url, no_proxy="a.example")
        script = f"export http_proxy={proxy.url}; . devnet/env.sh; themis status"
        assert devnet["campaigns"][0] in in_a_shell(script, tmp_path)
    assert (proxy.seen, variables_of(devnet)["no_proxy"]) == ([], "a.example,127.0.0.1")


@pytest.mark.slow
def test_the_readme_sample_runs_as_shown(processes, tmp_path):
    process, devnet = start_devnet(processes)
    assert devnet["node"] == "anvil" and newest_campaign(devnet).phase() == Phase.OPEN
    secrets = [*Path(devnet["keys"]).iterdir(), Path(devnet["codes"]), Path(devnet["environment"])]
    assert {stat.S_IMODE(path.stat().st_mode) for path in secrets} == {0o600}
    assert "A devnet is running" in error_of("devnet")

    (sample,) = [text for language, text in samples("README.md") if language == "python"]
    (tmp_path / "sample.py").write_text(sample)
    spare, token = variables_of(devnet)["SPARE"], newest_campaign(devnet).vault.token
    before = token.balance_of(spare)
    assert in_a_shell(". devnet/env.sh; python sample.py", tmp_path).endswith("\n0.06\n")
    assert token.balance_of(spare) - before == parse_amount("0.05")

    process.terminate()
    assert processes.finish(process) == ""
    log = processes.log.read_text()
    assert not [line for path in secrets[:-1] for line in path.read_text().split() if line in log]
    assert "No devnet is running" in error_of("devnet", "advance")


@pytest.mark.slow
def test_the_tutorial(processes, tmp_path):
    (_, start), *steps = samples("docs/tutorial.md")
    assert start == "themis devnet\n"
    process, devnet = start_devnet(processes)
    preamble, output = "", ""
    for language, text in steps:
        if language == "csv":
            (tmp_path / "ads.csv").write_text(text)
            continue
        if "advertiser follow" in text:
            follow_in_the_third_period(processes, devnet, shlex.split(text))
            continue
        output += in_a_shell(preamble + text, tmp_path)
        preamble += "".join(s for s in text.splitlines(True) if not s.startswith("themis "))
        if "advertiser deposit" in text:
            until(lambda: newest_campaign(devnet).phase() == Phase.OPEN)
    assert " 0.37\n" in output and "green-tea" in (tmp_path / "report.html").read_text()
    env = variables_of(devnet) | {"THEMIS_WALLET_PASSPHRASE": "only-a-tutorial"}
    rewards = [claim["reward"] for claim in result_of("wallet", "collect", **env)["claims"]]
    assert sorted(rewards) == ["0.1", "0.15", "0.37"]

    # Two more periods, as fast as `advance` goes. `follow` is in time for each.
    assert result_of("devnet", "advance", "--to", "settled")["phase"] == "settled"
    assert result_of("devnet", "advance", "--by", "16d")["phase"] == "settled"
    assert result_of("facilitator", "left-out", **env) == {"left_out": []}
    until(lambda: len(list(tmp_path.glob("periods/*.html"))) == 4)
    process.send_signal(signal.SIGINT)
    assert processes.finish(process) == ""


def follow_in_the_third_period(processes, devnet, command):
    env = variables_of(devnet) | {"THEMIS_WALLET_PASSPHRASE": "only-a-tutorial"}
    assert "must deposit (1 of 4 have not)" in error_of("wallet", "claim", **env)
    refusal = error_of("devnet", "advance", "--to", "settled")
    assert f"waits for the deposit of {env['SPARE']}" in " ".join(refusal.split())
    assert "The clock moved 0.0 days" in " ".join(refusal.split())
    assert newest_campaign(devnet).phase() == Phase.SETUP
    processes.themis(*(Template(word).substitute(env) for word in command[1:]), **env)


@pytest.mark.slow
def test_an_advertiser_that_stays_away_is_named_and_can_be_readmitted(processes, tmp_path):
    _, devnet = start_devnet(processes)
    env = variables_of(devnet)
    (tmp_path / "ads.csv").write_text(ADS)
    options = "--facilitator", env["FACILITATOR"], "--out", "devnet/proposals/tea.json"
    result_of("advertiser", "propose", "ads.csv", *options, **env)
    for _ in range(2):
        assert result_of("devnet", "advance", "--to", "tallying")["phase"] == "tallying"
    result_of("devnet", "advance", "--to", "settled")
    moved = invoke("devnet", "advance", "--json")
    assert json.loads(moved.stdout)["phase"] == "cancelled"
    assert f"facilitator readmit {env['SPARE']}" in " ".join(moved.stderr.split())
    late = invoke("advertiser", "deposit", env["THEMIS_FACILITATOR_URL"], "ads.csv", **env)
    assert f"facilitator readmit {env['SPARE']}" in " ".join(late.stderr.split())
    assert len(result_of("facilitator", "left-out", **env)["left_out"]) == 1
    assert result_of("facilitator", "readmit", env["SPARE"], **env)["left_out"] == []
    result_of("devnet", "advance")
    assert env["SPARE"] in [booking.account for booking in newest_campaign(devnet).bookings]


def test_advance_refuses_a_bad_duration_before_it_asks_the_devnet():
    assert "not both" in error_of("devnet", "advance", "--by", "1d", "--to", "settled")
    assert "to 90 days" in error_of("devnet", "advance", "--by", "91d")


@pytest.mark.slow
def test_without_anvil_each_advance_is_one_phase_and_an_overrun_is_paid(processes, tmp_path):
    (tmp_path / "ads.csv").write_text(ADS)
    _, devnet = start_devnet(processes, "--ads", "ads.csv", "--dir", "a b", **NO_ANVIL)
    campaign = newest_campaign(devnet)
    assert devnet["node"] == "embedded" and devnet["campaigns"] == [campaign.address]
    # The example's user saw none of these ads, and so earns nothing.
    env = variables_of(devnet) | {"THEMIS_WALLET_PASSPHRASE": "one", "RECIPIENT": campaign.address}
    example = processes.python(ROOT / "examples/wallet_backend.py", **env)
    until(campaign.claim_count)
    for phase in (Phase.TALLYING, Phase.BILLING, Phase.SETTLED):
        moved = result_of("devnet", "--dir", "a b", "advance")
        assert campaign.phase() == phase and moved["phase"] == phase.name.lower()
    assert campaign.account(0).top_up == campaign.account(0).shortfall > 0
    assert len(list(tmp_path.glob("a b/reports/1-tea-co/*.html"))) == 1
    assert "nothing to withdraw" in processes.finish(example)


@pytest.mark.slow
def test_it_uses_a_given_node_and_keeps_the_files_of_a_silent_devnet(processes, tmp_path):
    with anvil() as node:
        first, devnet = start_devnet(processes, "--rpc", node.url)
        assert node.url not in str(devnet) and node.url in Path(devnet["deployment"]).read_text()
        key = (tmp_path / "devnet/keys/spare.key").read_text()
        first.send_signal(signal.SIGSTOP)  # Its port stays its own, and answers nothing.
        _, devnet = start_devnet(processes, "--rpc", node.url)
        assert (tmp_path / "devnet/earlier-1/keys/spare.key").read_text() == key
        assert newest_campaign(devnet).phase() == Phase.OPEN


def test_it_replaces_no_file_of_anyone_else(processes, tmp_path):
    (tmp_path / "deployment.json").write_text("mine")
    assert "Pass another --dir" in error_of("devnet", "--dir", ".")
    assert "Pass another --dir" in error_of("devnet", "--dir", "deployment.json")
    assert "missing.csv" in error_of("devnet", "--ads", "missing.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_only_a_reader_of_the_folder_can_advance(tmp_path):
    folder, orders = DevnetFiles(tmp_path), []
    with taking_orders(folder, lambda: orders.append(1) or {"was": "open"}):
        assert result_of("devnet", "advance", "--dir", tmp_path) == {"was": "open"}
        folder.announce(Control(folder.control().url, "another"))
        assert "No devnet is running" in error_of("devnet", "advance", "--dir", tmp_path)
    assert orders == [1]


def test_the_embedded_node_answers_batches_and_bad_requests():
    def call(method, *params):
        return {"jsonrpc": "2.0", "id": method, "method": method, "params": params}

    with serve_embedded() as url, httpx.Client(base_url=url, trust_env=False) as client:
        calls = [call("eth_chainId"), call("eth_getBalance", "0xzz"), call("no_such"), 7]
        good, *bad = client.post("/", json=calls).json()
        assert good == {"jsonrpc": "2.0", "id": "eth_chainId", "result": hex(1337)}
        assert [reply["error"]["code"] for reply in bad] == [-32602, -32601, -32600]
        assert client.post("/", content="{").json()["error"]["code"] == -32700
