"""A success says what happened, an error names its cause, and both fit 80 columns."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
import typer
from eth_account import Account

from support.commands import error_of, fitting, invoke, key_of, result_of
from support.roles import ORDERS, USERS, write_deployment
from themis_client import Advertiser, Listing, Phase, Wallet, parse_amount
from themis_client.cli.app import app
from themis_client.cli.shared.tables import print_table

ADDRESS = "0x" + "42" * 20


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def deployed(themis, anvil_node):
    write_deployment("deployment.json", themis, anvil_node.url)
    return themis


def shown(*arguments, **env):
    """What a terminal of 80 columns gets, and the notes."""
    result = invoke(*arguments, COLUMNS="80", **env)
    assert result.exit_code == 0, result.stderr
    return " ".join(fitting(result.stdout).split()), result.stderr


def was_mined(sandbox, hashes, contract):
    """Whether the last of the transactions succeeded, as a call of that contract."""
    receipt = sandbox.chains[0].rpc.request("eth_getTransactionReceipt", hashes[-1])
    return (receipt["status"], receipt["to"].lower()) == ("0x1", contract.address.lower())


def test_a_bad_address_or_amount_names_its_option():
    secret = "0x" + "ab" * 32
    for arguments, env, start in [
        (("advertiser", "refund", "l.json", "--to", secret), {}, "--to: An address must be"),
        (("advertiser", "refund", "l.json", "--to-wallet", ADDRESS), {}, "--to-wallet: "),
        (("advertiser", "bill", "l.json"), {"THEMIS_ADVERTISER_ACCOUNT": "x"}, "THEMIS_ADV"),
        (("advertiser", "top-up", "l.json", "--at-most", "1,5"), {}, "--at-most: '1,5' is not"),
        (("wallet", "claim", "--trust-issuer", "0x" + "aA" * 20), {}, "--trust-issuer: The"),
        (("wallet", "withdraw", ADDRESS, "all"), {}, "TOKENS: 'all' is not an amount"),
        (("faucet", ADDRESS, "me"), {}, "ADDRESS: An address must be"),
        (("status", "latest"), {}, "CAMPAIGN: An address must be"),
    ]:
        error = error_of(*arguments, **env)
        assert error.startswith(start) and secret not in error


def test_the_interface_comes_as_json_too():
    assert result_of("interface") == {"source": invoke("interface").stdout}


def test_every_address_has_the_one_parser():
    def parameters(command):
        yield from command.params
        for below in getattr(command, "commands", {}).values():
            yield from parameters(below)

    found = [p for p in parameters(typer.main.get_command(app)) if p.metavar == "ADDRESS"]
    assert len(found) > 20 and all(p.callback for p in found)


def test_a_table_wraps_at_words_or_becomes_a_list(monkeypatch, capsys):
    prose = "several words that need more than one line " * 2 + "end"
    print_table("Piped", ["Name", "Text"], [["a", prose], ["b", "x"]])
    assert prose in fitting(capsys.readouterr().out, 200)
    monkeypatch.setenv("COLUMNS", "80")
    print_table("Wrapped", ["Address", "Text"], [[ADDRESS, prose]])
    assert fitting(capsys.readouterr().out).split()[4:] == [ADDRESS, *prose.split()]
    print_table("Listed", ["From", "To", "N"], [[ADDRESS, ADDRESS, 1]], right=["N"])
    lines = capsys.readouterr().out.splitlines()
    assert lines == ["Listed", f"- From: {ADDRESS}", f"  To:   {ADDRESS}", "  N:    1", ""]
    Path("ads.csv").write_text(
        f"ad,advertiser,event,reward,impressions\n{ADDRESS},{'b' * 36},view,0.000001,1000000\n"
    )
    assert "b" * 36 in shown("check", "ads.csv")[0]


def test_setting_up(deployed):
    poor, facilitator = Account.create(), key_of(deployed.accounts["facilitator"])
    Path("keystore").write_text(json.dumps(Account.encrypt(poor.key, "p", "pbkdf2", 2)))
    store = {"THEMIS_KEYSTORE": "keystore", "THEMIS_KEYSTORE_PASSPHRASE": "p"}
    assert "too little gas money" in shown("faucet", poor.address, "--tokens", 2, **store)[1]
    chain, own = deployed.chains[0], key_of(poor)
    assert (chain.balance(poor.address), deployed.token_balance(poor.address)) == (
        10**18,
        2 * 10**18,
    )
    assert "gains no gas money" in shown("faucet", poor.address, "--gas", "0.1", **own)[1]

    assert "not a validator" in error_of("validator", "register", **own)
    assert f"approve facilitator {poor.address}" in shown("facilitator", "register", **own)[1]
    assert shown("facilitator", "register", **facilitator)[1] == ""

    advertiser = Advertiser(deployed.deployment, poor)
    advertiser.propose(ORDERS[:2], deployed.facilitator.address).save("proposal.json")
    create = "facilitator", "create", "proposal.json", "--issuer", deployed.issuer.address
    least = {"registration": 10, "pool": 5, "claim": 60, "share": 10, "top-up": 10}
    least = {f"--{name}-window": n for name, n in {**least, "settlement": 10}.items()}
    for option, minutes in least.items():
        error = error_of(*create, option, 60 * minutes - 1, **facilitator)
        assert error.startswith(option) and f"at least {60 * minutes:,}" in error
    assert "--min-claims <= --max-claims" in error_of(*create, "--min-claims", 1, **facilitator)
    chain.rpc.request("evm_increaseTime", 7_200)  # An idle chain's latest block is old.
    windows = [f"{option}={minutes}m" for option, minutes in least.items()]
    shown(*create, *windows, "--out", "listing.json", **facilitator)
    ((campaign, _),) = Listing.load("listing.json").resolve(deployed.deployment)
    assert 600 <= campaign.registration_window <= 720

    deployed.issuer.publish_keys(campaign)
    rows = (f"rye-loaf,Bakery,{row}\n" for row in ("view,0.02,500", "click,0.25,100"))
    Path("ads.csv").write_text("ad,advertiser,event,reward,impressions\n" + "".join(rows))
    deposit = "advertiser", "deposit", "listing.json", "ads.csv"
    assert "holds 2 tokens and needs 36.05 tokens" in error_of(*deposit, **own)
    assert "(--max-fee-bps)" in error_of(*deposit, "--max-fee-bps", 1, **own)
    shown("faucet", poor.address, "--tokens", 35)
    assert was_mined(deployed, result_of(*deposit, **own)["transactions"], campaign.fund)
    assert "has the deposit already" in shown(*deposit, **own)[1]


def test_a_payment_says_how_much_went_where_and_in_which_transaction(deployed):
    payer, other = deployed.new_account(parse_amount("3")), deployed.new_wallet().address
    env, vault = {"THEMIS_WALLET_KEY": "11" * 32, **key_of(payer)}, deployed.deployment.vaults[0]
    own = result_of("wallet", "create", **env)["address"]
    assert "above zero" in error_of("wallet", "deposit", 0, **env)
    assert "nothing was added" in shown("wallet", "record", "ad", **env)[1]
    assert "nothing to merge" in shown("wallet", "merge", "--self-relay", **env)[1]
    for arguments, verb, to in [
        (("deposit", 2), "deposited", own),
        (("transfer", other, "0.5", "--self-relay"), "transferred", other),
        (("withdraw", ADDRESS, "0.25", "--self-relay"), "withdrawn", ADDRESS),
    ]:
        result = result_of("wallet", *arguments, **env)
        assert result[verb] in map(str, arguments) and result["to"] == to
        assert was_mined(deployed, result["transactions"], vault)
    text, _ = shown("wallet", "withdraw", ADDRESS, 1, "--self-relay", **env)
    assert text.startswith(f"withdrawn: 1 to: {ADDRESS} id: ")
    assert " repeat: no transactions: 0x" in text


def test_an_advertiser_from_the_claims_to_the_report(deployed, themis_campaign, anvil_node):
    orders = [replace(ORDERS[0], impressions=5), replace(ORDERS[1], impressions=1), ORDERS[2]]
    run = themis_campaign(Phase.OPEN, orders=orders, users=USERS)
    run.listing.save("listing-0.json")
    campaign, bakery = run.campaign, key_of(run.accounts["Bakery"])
    top_up = "advertiser", "top-up", "listing-0.json"
    assert "no tally yet" in error_of(*top_up, **bakery)
    audit = "audit", "--rpc", anvil_node.url, "--campaign", campaign.address
    text, notes = shown(*audit)
    assert "nothing tally no tally" in text and "passed money" in text
    assert "had nothing to check" in notes
    assert "phase: open" in shown("status")[0]

    run.advance_to(Phase.BILLING)
    assert "not posted yet" in error_of(*top_up, **bakery)
    assert result_of(*top_up, **key_of(run.accounts["Cycles"]))["paid"] == "0"
    shown("advertiser", "bill", "listing-0.json", **bakery)
    shown("faucet", run.accounts["Bakery"].address, "--tokens", 1)
    paid = result_of(*top_up, "--at-most", "0.01", **bakery)
    assert paid["campaigns"][0]["shortfall"] == "0.03"
    assert was_mined(deployed, paid["transactions"], campaign.fund)
    run.pass_deadline("top_up_by")
    assert "0.03 tokens of the bill cannot be paid" in error_of(*top_up, **bakery)
    run.settle(top_up=False)

    refund = "advertiser", "refund", "listing-0.json", "--to", ADDRESS
    cycles, wallet = key_of(run.accounts["Cycles"]), run.wallets["first"].address
    assert "not both" in error_of(*refund, "--to-wallet", wallet, **cycles)
    paid = result_of(*refund, **cycles)
    assert (paid["refunded"], paid["to"]) == ("24.55", ADDRESS)
    assert was_mined(deployed, paid["transactions"], campaign.vault)
    assert "nothing was sent" in shown(*refund, **cycles)[1]
    assert "nothing was sent" in shown("keeper", "withdraw", campaign.address, **cycles)[1]

    Path("listing-9.json").write_text("damaged")
    text, _ = shown("advertiser", "report", "listing-0.json", **bakery)
    marks = [
        *("(UTC)", "Views 7 of 5 ordered (140.0%)", "Total cost 0.3705 0.36 for ads"),
        *("Overrun 0.04 0.03 of it unpaid", "1 of the other listings could not be read"),
        *("rye-loaf 7 of 5 1 of 1 0.39", "Audit: 13 of 13", campaign.address, "passed tally"),
    ]
    assert sorted(marks, key=text.index) == marks and "city-bike" not in text


@pytest.mark.slow
def test_compensation_and_a_vote_that_changes_nothing_yet(deployed, themis_campaign, anvil_node):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS)
    with Wallet.restore("wallet.db", "p", deployed.deployment, run.wallets["first"].mnemonic()):
        run.advance_to(Phase.FAILED)
    env = {"THEMIS_WALLET_PASSPHRASE": "p", **key_of(deployed.new_account())}
    shown("wallet", "complain", run.campaign.address, "--self-relay", **env)
    run.pass_complaint_window()
    deployed.keeper.close_complaints(run.campaign)
    withdraw = "wallet", "withdraw-compensation", run.campaign.address, ADDRESS, "--self-relay"
    paid = result_of(*withdraw, **env)
    assert (paid["withdrawn"], paid["to"]) == ("0.37", ADDRESS)
    assert was_mined(deployed, paid["transactions"], run.campaign.fund)
    assert "nothing was sent" in shown(*withdraw, **env)[1]

    validator = deployed.accounts["validator"]
    two = "--validator", validator.address, "--validator", ADDRESS
    shown("deploy", "--rpc", anvil_node.url, *two, "--force")
    notes = shown("validator", "approve", "issuer", ADDRESS, **key_of(validator))[1]
    assert "once enough other validators agree" in notes
