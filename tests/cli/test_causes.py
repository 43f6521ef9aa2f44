"""A step that is early, late or impossible names the real cause."""

from pathlib import Path

import pytest

from support.commands import error_of, invoke, key_of, result_of
from support.roles import ORDERS, USERS, write_deployment
from themis_client import AdvertiserCalls, Phase, ServiceSettings, serve_operator
from themis_client.chain.reverts import explain_revert
from themis_client.contracts.terms import PoolStage
from themis_client.crypto.curve import keccak
from themis_client.errors import InputError, NotYetError, RevertError, StateError

ADS = "ad,advertiser,event,reward,impressions\ncity-bike,Cycles,view,0.05,500\n"
REVERTS = "0x5f5ffd"


@pytest.fixture(autouse=True)
def _deployed(themis, anvil_node, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_deployment("deployment.json", themis, anvil_node.url)
    Path("ads.csv").write_text(ADS)


def one_line(text):
    return " ".join(text.split())


def test_every_phase_and_stage_is_given_in_words(themis):
    campaign = themis.launch(ORDERS).campaign
    for name, states in (("WrongPhase", Phase), ("WrongStage", PoolStage)):
        selector = keccak(f"{name}(uint8)".encode())[:4]
        errors = [explain_revert(selector + s.to_bytes(32), campaign.pool.artifact) for s in states]
        assert {error.name for error in errors} == {name}
        assert len({str(error) for error in errors if "=" not in str(error)}) == len(states)
    with pytest.raises(RevertError, match="The campaign has not opened yet"):
        campaign.chain.simulate(campaign.fund.prepare("release", []))


def test_a_claim_names_the_missing_deposit(themis):
    run = themis.launch(ORDERS, USERS)
    with pytest.raises(NotYetError, match=r"must deposit \(2 of 2 have not\)"):
        run.wallets["first"].claim(run.listing, themis.facilitator)
    assert result_of("status", run.campaign.address)["campaigns"][0]["shortfall"] is None


def test_a_tally_with_too_few_claims(themis_campaign):
    run = themis_campaign(Phase.TALLYING, orders=ORDERS, users={"first": USERS["first"]})
    run.listing.save("listing.json")
    cause, cycles = "too few claims for a tally: 1, and it needs 2", key_of(run.accounts["Cycles"])
    with pytest.raises(StateError, match=cause):
        run.sandbox.keeper.tally(run.campaign)
    assert cause in one_line(invoke("keeper", "step", run.campaign.address, **cycles).stderr)
    for command in ("top-up", "report", "bill", "refund"):
        assert cause in one_line(error_of("advertiser", command, "listing.json", **cycles))


def test_verify_before_the_advertiser_s_period_exists(themis):
    themis.launch(ORDERS[:2]).listing.save("listing.json")
    env = key_of(themis.new_account())
    assert "in the next period's listing" in one_line(
        error_of("advertiser", "verify", "listing.json", "ads.csv", **env)
    )
    with serve_operator(themis.facilitator, ServiceSettings(workers=1)) as url:
        error = error_of("advertiser", "verify", url, "ads.csv", **env)
    assert "takes effect when the next period is created" in one_line(error)


def test_a_wallet_that_is_given_no_listing(themis):
    wallet = themis.new_wallet()
    for method in (wallet.choose_ad, wallet.check, wallet.preview):
        with pytest.raises(InputError, match="The listing is None"):
            method(None)


def test_the_faucet_names_a_contract_that_takes_no_gas_money(themis):
    contract, chain = themis.deployment.registries[0].address, themis.chains[0]
    head = chain.block_number()
    assert "Pass --gas 0" in one_line(error_of("faucet", contract, "--tokens", 2))
    assert chain.block_number() == head
    result_of("faucet", contract, "--tokens", 2, "--gas", 0)
    assert themis.token_balance(contract) == 2 * 10**18


def test_an_account_without_erc_1271_is_warned_before_it_deposits(themis, themis_deploy, caplog):
    account = themis_deploy(Path(__file__).parents[1] / "artifacts/ContractAccount.json").address
    themis.mint(account, 10**20)
    run, chain = themis.launch(ORDERS, USERS, pays_from={"Cycles": account}), themis.chains[0]
    run.listing.save("listing.json")
    deposit = "advertiser", "deposit", "listing.json", "ads.csv", "--account", account
    env = key_of(run.accounts["Cycles"])
    result_of(*deposit, "--print-call", **env)
    assert "ERC-1271" not in caplog.text
    chain.rpc.request("anvil_setCode", account, REVERTS)
    result_of(*deposit, "--print-call", **env)
    assert caplog.text.count("stays in the vault for ever") == 1


@pytest.mark.slow
def test_a_refund_to_an_account_without_erc_1271(themis):
    account, chain = themis.new_account(10**20), themis.chains[0]
    run = themis.launch(ORDERS, USERS, pays_from={"Cycles": account.address})
    calls = AdvertiserCalls(run.advertisers["Cycles"])
    chain.send_all([step.call for step in calls.deposit(run.listing, ORDERS[2:])], account)
    run.advance_to(Phase.SETTLED)
    chain.rpc.request("anvil_setCode", account.address, REVERTS)
    (refund,) = calls.withdraw(run.campaign)
    with pytest.raises(RevertError, match=f"{account.address} .* ERC-1271"):
        chain.send(refund.call, themis.accounts["relayer"])
