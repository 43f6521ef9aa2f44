"""The roles' commands: help, keys, deploying, and what they say when something is wrong."""

import json
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from eth_account import Account

from support.commands import Processes, error_of, invoke, key_of, result_of
from support.proxy import RpcProxy
from support.roles import ORDERS, REWARDS, USERS, write_deployment
from support.waiting import until
from themis_client import Advertiser, Deployment, Listing, Phase, Windows
from themis_client.cli.app import app
from themis_client.cli.deploy import is_loopback
from themis_client.crypto.curve import keccak

ROOT = Path(__file__).resolve().parents[2]
PASSPHRASE = {"THEMIS_WALLET_PASSPHRASE": "passphrase"}


def commands(group, path=()):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def deployed(themis, anvil_node):
    write_deployment("deployment.json", themis, anvil_node.url)
    return themis


def test_every_command_has_help_and_json_and_takes_no_secret():
    found = dict(commands(typer.main.get_command(app)))
    assert ("advertiser", "top-up") in found
    for path, command in found.items():
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert command.help and "--json" in flags, path
        assert not flags & {"--passphrase", "--private-key", "--key", "--mnemonic", "--code"}
    assert "--min-claims" in invoke("wallet", "claim", "--help").stdout


def test_help_loads_nothing_heavy():
    code = "import sys, themis_client.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {
        "web3",
        "eth_account",
        "psycopg",
        "sqlite3",
        "fastapi",
        "httpx",
        "py_ecc",
        "themis_client.crypto._native",
    } & set(loaded)


def test_keys_come_from_keystores_variables_and_files():
    account = Account.create()
    Path("keystore").write_text(json.dumps(Account.encrypt(account.key, "right", "pbkdf2", 2)))
    Path("passphrase").write_text("right\r\n")
    Path("key").write_text(f"0x{account.key.hex()}\n")
    Path("nested").write_text("[" * 60_000)
    store = {"THEMIS_KEYSTORE": "keystore"}
    for env in (
        {**store, "THEMIS_KEYSTORE_PASSPHRASE_FILE": "passphrase"},
        {"THEMIS_PRIVATE_KEY_FILE": "key"},
    ):
        assert result_of("key", "address", **env) == {"address": account.address}
    for env, message in [
        ({}, "needs a key"),
        (store, "Set THEMIS_KEYSTORE_PASSPHRASE"),
        ({**store, "THEMIS_KEYSTORE_PASSPHRASE": "hidden"}, "passphrase is wrong"),
        ({"THEMIS_KEYSTORE": "nested"}, "not a keystore"),
        ({"THEMIS_KEYSTORE": "absent"}, "No such file"),
        ({"THEMIS_PRIVATE_KEY": "hidden"}, "not a private key"),
        ({"THEMIS_PRIVATE_KEY": "ff" * 32}, "not a private key"),
        ({"THEMIS_PRIVATE_KEY_FILE": "hidden"}, "readable text file"),
    ]:
        error = error_of("key", "address", **env)
        assert message in error and "hidden" not in error
    assert "never replaced" in error_of("key", "create", "keystore")


def test_deploy(anvil_node, themis_chain):
    rpc = ("--rpc", anvil_node.url)
    script = [sys.executable, ROOT / "scripts/deploy.py", *rpc, "--min-claim-window", "2h"]
    done = subprocess.run(script, capture_output=True, text=True, check=True)
    assert "Everyone knows that key" in done.stderr
    (registry,) = Deployment.load("deployment.json").registries
    assert registry.address in done.stdout
    assert registry.windows == Windows(claims=7_200)
    assert registry.encryption_key(*registry.validators)

    written, block = Path("deployment.json").read_bytes(), themis_chain.block_number()
    for arguments, message in [
        ((), "exists"),
        (("--append",), "same id"),
        (("--force", *rpc), "same id"),
        (("--deployment", "absent/file"), "Cannot write"),
        (("--force", "--token", registry.validators[0]), "no token"),
        (("--force", "--validator", "0x12"), "40 hexadecimal"),
        (("--force", "--complaint-window", "0"), "Every window"),
    ]:
        assert message in error_of("deploy", *rpc, *arguments)
    assert "gas money" in error_of("deploy", *rpc, "--force", **key_of(Account.create()))
    with RpcProxy(anvil_node.url) as proxy:
        proxy.hooks["eth_getBalance"] = lambda *_: {"result": "0x0"}
        assert "--keystore" in error_of("deploy", "--rpc", proxy.url, "--force")
    assert (Path("deployment.json").read_bytes(), themis_chain.block_number()) == (written, block)

    owner = themis_chain.new_account()
    again = result_of("deploy", *rpc, "--force", "--token", registry.token, **key_of(owner))
    assert (again["validators"], again["chains"][0]["token"]) == ([owner.address], registry.token)


def test_only_this_machine_counts_as_a_development_node():
    assert all(map(is_loopback, ("http://localhost:1", "http://127.0.0.2", "http://[::1]:8545")))
    assert not any(map(is_loopback, ("http://localhost.example", "http://127.0.0.1@node.example")))


def test_amounts_follow_the_tokens_decimals(themis, anvil_node):
    def six_decimals(params, forward):
        asked = params[0]["data"] == "0x" + keccak(b"decimals()")[:4].hex()
        return {"result": f"0x{6:064x}"} if asked else forward()

    payer = themis.new_account(2_000_000)
    with RpcProxy(anvil_node.url) as proxy:
        proxy.hooks["eth_call"] = six_decimals
        write_deployment("deployment.json", themis, proxy.url)
        env = PASSPHRASE | key_of(payer)
        result_of("wallet", "create", **env)
        assert result_of("wallet", "deposit", "1.5", **env)["balance"] == "1.5"
        assert "6 decimal places" in error_of("wallet", "deposit", "0.0000001", **env)
    assert themis.token_balance(payer.address) == 500_000


def test_a_wallet_records_without_a_node():
    assert "themis wallet create" in error_of("wallet", "address", **PASSPHRASE)
    assert "THEMIS_WALLET_PASSPHRASE" in error_of("wallet", "create")
    result_of("wallet", "create", **PASSPHRASE)
    shown = invoke("wallet", "record", "[b]\x1b[2J", "--views", 2, **PASSPHRASE).stdout
    assert shown.splitlines() == ["ad:     [b]\\x1b[2J", "views:  2", "clicks: 0"]
    assert "themis deploy" in error_of("wallet", "balance", **PASSPHRASE)
    assert "--facilitator" in error_of("wallet", "collect", **PASSPHRASE)


def test_refusals_are_sentences(deployed):
    stranger, facilitator = deployed.new_account(), deployed.accounts["facilitator"]
    Path("ads.csv").write_text(
        "ad,advertiser,event,reward,impressions\na,One,view,0.1,5\nb,Two,view,0.1,5\n"
    )
    propose = ("advertiser", "propose", "ads.csv", "--facilitator")
    create = ("facilitator", "create", "proposal.json", "--issuer")
    own = key_of(stranger)
    assert "--name" in error_of(*propose, facilitator.address, **own)
    assert "facilitator register" in error_of(*propose, stranger.address, "--name", "One", **own)
    result_of(*propose, facilitator.address, "--name", "One", **own)
    assert "not a validator" in error_of("validator", "approve", "issuer", stranger.address, **own)
    assert "validator approve" in error_of(*create, stranger.address, **key_of(facilitator))
    result_of(*create, deployed.issuer.address, "--out", "listing.json", **key_of(facilitator))
    deployed.issuer.publish_keys(*deployed.issuer.waiting_campaigns())
    deposit = ("advertiser", "deposit", "listing.json", "ads.csv", "--name", "One")
    assert "above your limit" in error_of(*deposit, "--max-overrun", 1, **own)
    assert "Send it the difference" in error_of(*deposit, **own)
    assert "no tally" in error_of("advertiser", "bill", "listing.json", **own)
    assert "issuer's service" in error_of("pool", "join", "listing.json", **own)
    assert "did not create" in error_of("status", stranger.address)
    assert "no chain 5" in error_of("status", "--chain-id", 5)
    assert "worst case overrun:" in invoke("status").stdout
    assert "Cannot load" in error_of("issuer", "serve", "--identity", "absent:check", **own)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        code = [sys.executable, "-m", "themis_client.cli", "issuer", "serve", "--port", str(port)]
        done = subprocess.run(code, env=own, capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stderr[:20]) == (1, "error: Cannot listen")


@pytest.mark.slow
def test_a_creation_that_was_cut_short_is_finished(themis, anvil_node):
    facilitator = themis.accounts["facilitator"]
    advertiser = Advertiser(themis.deployment, themis.new_account())
    advertiser.propose(ORDERS[:2], facilitator.address).save("proposal.json")
    create = ("facilitator", "create", "proposal.json", "--issuer", themis.issuer.address)
    with RpcProxy(anvil_node.url) as proxy:
        write_deployment("deployment.json", themis, proxy.url)
        refusal = {"error": {"code": -32000, "message": "closed"}}
        proxy.hooks["eth_sendRawTransaction"] = lambda _, forward: (
            forward() if proxy.requests["eth_sendRawTransaction"] <= 2 else refusal
        )
        assert "closed" in error_of(*create, **key_of(facilitator))
        proxy.hooks.clear()
        result_of(*create, "--out", "listing.json", **key_of(facilitator))
    (campaign,) = themis.deployment.campaigns()
    themis.issuer.publish_keys(campaign)
    advertiser.verify(Listing.load("listing.json"), ORDERS[:2])


def test_settling_by_hand_and_a_hidden_refund(deployed, themis_campaign):
    run = themis_campaign(Phase.BILLING, orders=ORDERS, users=USERS)
    run.listing.save("listing.json")
    bakery, treasury = key_of(run.accounts["Bakery"]), deployed.new_wallet()
    assert result_of("advertiser", "bill", "listing.json", **bakery)["campaigns"][0]["posted_now"]
    validator = key_of(deployed.accounts["validator"])
    (row,) = result_of("validator", "settle", "--listing", "listing.json", **validator)["campaigns"]
    assert row["done"] == ["post_bills", "settle", "release"]
    assert run.wallets["first"].balance() == REWARDS["first"]
    refund = ("advertiser", "refund", "listing.json", "--to-wallet", treasury.address)
    assert [result_of(*refund, **bakery)["refunded"] for _ in "12"] == ["34.61", "0"]
    assert treasury.balance() == 3_461 * 10**16
    assert "rye-loaf" in (text := invoke("advertiser", "report", "listing.json", **bakery).stdout)
    assert "city-bike" not in text


@pytest.mark.parametrize("tallied", [False, True])
def test_a_member_ends_an_abandoned_campaign(deployed, themis_campaign, tallied):
    run = themis_campaign(Phase.BILLING if tallied else Phase.SETUP, orders=ORDERS, users=USERS)
    if not tallied:
        run.register_pool()
    run.listing.save("listing.json")
    run.pass_deadline("settle_by")
    member = key_of(run.accounts[run.members[0].address])
    with Processes(Path.cwd()) as processes:
        process = processes.themis("pool", "join", "listing.json", "--poll", 0.1, **member)
        if tallied:
            deployed.travel(Windows().complaints)
            until(lambda: run.campaign.phase() == Phase.FAILED)
            run.pass_complaint_window()
        (row,) = json.loads(processes.finish(process))["campaigns"]
    assert (row["result"], row["fee"]) == (("failed", "0.2") if tallied else ("cancelled", "0"))
