"""The guide's commands for an advertiser whose account is a contract."""

import shlex
from pathlib import Path
from string import Template

import pytest

from support.commands import error_of, key_of, result_of
from support.devnets import ROOT, samples
from support.roles import write_deployment
from themis_client import Advertiser, AdvertiserCalls, Call, Phase, Proposal, parse_amount, read_ads
from themis_client.errors import InputError, RevertError

ADS = "ad,advertiser,event,reward,impressions\ntea,Shop,view,0.1,{}\n"
USERS = {"first": {("tea", "view"): 4}, "second": {("tea", "view"): 2}}
FUNDS = parse_amount("10")


class Multisig:
    def __init__(self, themis, contract):
        self.themis, self.contract, self.address = themis, contract, contract.address

    def launch(self, impressions):
        Path("ads.csv").write_text(ADS.format(impressions))
        run = self.themis.launch(read_ads("ads.csv"), USERS, pays_from={"Shop": self.address})
        run.listing.save("listing.json")
        self.env = key_of(run.accounts["Shop"])
        return run

    def guide(self, name, *more):
        (line,) = [text for _, text in samples("docs/solidity.md") if f" {name} " in text]
        names = {"ACCOUNT": self.address, "FACILITATOR": self.themis.facilitator.address}
        return result_of(*shlex.split(Template(line).substitute(names))[1:], *more, **self.env)

    def send(self, function, *arguments):
        call = self.contract.prepare(function, *arguments)
        self.contract.chain.send(call, self.themis.accounts["relayer"])

    def follow(self, printed):
        assert printed["from"] == self.address
        for call in printed["calls"]:
            if call["approve_first"]:
                self.send("approve", bytes.fromhex(call["approve_first"][2:]))
            self.send("forward", call["to"], bytes.fromhex(call["data"][2:]))

    def spent(self):
        return FUNDS - self.themis.token_balance(self.address)


@pytest.fixture
def multisig(themis, themis_deploy, anvil_node, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_deployment(tmp_path / "deployment.json", themis, anvil_node.url)
    contract = themis_deploy(ROOT / "tests/artifacts/ContractAccount.json")
    themis.mint(contract.address, FUNDS)
    return Multisig(themis, contract)


def test_the_account_pays_and_only_it_can_release_the_refund(themis, multisig):
    run, chain = multisig.launch(impressions=10), themis.chains[0]
    multisig.guide("propose")
    assert Proposal.load("proposal.json").account == multisig.address
    direct = "advertiser", "deposit", "listing.json", "ads.csv", "--account", multisig.address
    assert "--print-call" in error_of(*direct, **multisig.env)
    Path("ads.csv").write_text(ADS.format(11))
    assert "Do not deposit" in error_of(*direct, "--print-call", **multisig.env)
    Path("ads.csv").write_text(ADS.format(10))

    head, deposit = chain.block_number(), multisig.guide("deposit")
    assert chain.block_number() == head
    multisig.follow(deposit)
    assert multisig.guide("deposit")["calls"] == []
    run.advance_to(Phase.SETTLED)

    refund = multisig.guide("refund")
    (call,) = refund["calls"]
    with pytest.raises(RevertError):
        chain.send(Call(call["to"], bytes.fromhex(call["data"][2:])), run.accounts["Shop"])
    (signed,) = multisig.guide("refund", "--signature", "0xfeedbeef")["calls"]
    assert "feedbeef" in signed["data"] and signed["approve_first"] is None
    multisig.send("approve", bytes.fromhex(call["approve_first"][2:]))
    multisig.follow(refund | {"calls": [signed]})
    assert multisig.spent() == parse_amount("0.63")


def test_each_part_of_a_listing_takes_its_own_signature(themis, multisig):
    Path("ads.csv").write_text(ADS.format(10) + "map,Shop,view,0.1,10\n")
    payer = {"Shop": multisig.address}
    run = themis.launch(read_ads("ads.csv"), USERS, pays_from=payer, max_slots=1)
    run.listing.save("listing.json")
    multisig.env = key_of(run.accounts["Shop"])
    multisig.follow(multisig.guide("deposit"))
    run.advance_to(Phase.SETTLED)
    assert len({call["approve_first"] for call in multisig.guide("refund")["calls"]}) == 2
    refund = "advertiser", "refund", "listing.json", "--account", multisig.address, "--print-call"
    assert "2, not 1" in error_of(*refund, "--signature", "0xfeedbeef", **multisig.env)
    signed = multisig.guide("refund", "--signature", "0xfeedbeef", "--signature", "0xdeadbeef")
    first, second = (call["data"] for call in signed["calls"])
    assert "feedbeef" in first and "deadbeef" in second and "feedbeef" not in second


def test_it_tops_up_and_after_a_failure_opens_its_bill_and_withdraws(themis, multisig):
    run = multisig.launch(impressions=5)
    multisig.follow(multisig.guide("deposit"))
    run.advance_to(Phase.BILLING)
    themis.facilitator.post_bills(run.campaign)
    multisig.follow(multisig.guide("top-up", "--at-most", "0.04"))
    assert run.campaign.account(0).top_up == parse_amount("0.04")

    run.advance_to(Phase.FAILED)
    opening = "claim-insufficient-refund", "listing.json", "--account", multisig.address
    multisig.follow(result_of("advertiser", *opening, "--print-call", **multisig.env))
    run.pass_complaint_window()
    themis.keeper.close_complaints(run.campaign)
    multisig.follow(multisig.guide("refund"))
    assert multisig.spent() <= run.campaign.terms.pool_fee  # Nobody complained.


def test_a_key_that_pays_itself_can_print_its_calls_too(themis, themis_campaign):
    run = themis_campaign(Phase.SETTLED)
    name, advertiser = next(iter(run.advertisers.items()))
    stranger = Advertiser(themis.deployment, themis.new_account(), pays_from=advertiser.address)
    with pytest.raises(InputError, match="Only 0x"):
        stranger.withdraw(run.campaign)
    (refund,) = AdvertiserCalls(advertiser).withdraw(run.campaign)
    assert refund.approve == b""
    themis.chains[0].send(refund.call, run.accounts[name])
    assert themis.token_balance(advertiser.address) == advertiser.refund(run.campaign) > 0
