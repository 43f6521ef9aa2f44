"""Small campaigns, and the plain arithmetic that their results must equal."""

from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest

from themis_client import Deployment, Order, Registry, Slot
from themis_client.dev.sandbox.sandbox import Sandbox
from themis_client.errors import RevertError

UNIT = 10**15
ARTIFACTS = Path(__file__).resolve().parent.parent / "artifacts"


def order(ad, advertiser, price, impressions, event="view"):
    return Order(Slot(ad, advertiser, event), price * UNIT, impressions)


def orders(tea_impressions=100):
    """The users below spend 7·12 + 50·1 = 134 units on tea and 11·9 = 99 on maps."""
    return [
        order("tea", "teas", 7, tea_impressions),
        order("tea", "teas", 50, 0, "click"),
        order("map", "maps", 11, 40),
    ]


USERS = {
    "u1": {("tea", "view"): 9, ("tea", "click"): 1},
    "u2": {("tea", "view"): 3, ("map", "view"): 9},
    "u3": {},
}
UNITS = {"u1": 113, "u2": 120, "u3": 0}


def plain_arithmetic(all_orders, users, max_per_ad=15):
    """Counts by (ad, event), rewards by user, and spending by advertiser."""
    counts, rewards, spent = Counter(), dict.fromkeys(users, 0), Counter()
    for o in all_orders:
        for user, events in users.items():
            count = min(max_per_ad, events.get((o.slot.ad, o.slot.event), 0))
            counts[o.slot.ad, o.slot.event] += count
            rewards[user] += count * o.reward
            spent[o.slot.advertiser] += count * o.reward
    return counts, rewards, spent


@contextmanager
def reverts(name):
    with pytest.raises(RevertError) as caught:
        yield
    assert caught.value.name == name


def send(contract, sender, function, *args):
    return contract.chain.send(contract.prepare(function, *args), sender)


class Outbox(list):
    """A relay that only keeps what it is given."""

    submit = list.append


def unsent_claims(scenario):
    """Each wallet's claim, finished but not yet with any relay."""
    outbox = Outbox()
    for wallet in scenario.wallets.values():
        wallet.get_tickets(scenario.listing, scenario.sandbox.issuer, scenario.sandbox.new_code())
        wallet.claim(scenario.listing, outbox)
    return outbox


def with_odd_token(sandbox):
    """A sandbox on the same registry that pays in a token whose behaviour can be changed."""
    (chain,), (registry,) = sandbox.chains, sandbox.deployment.registries
    anyone = sandbox.accounts["relayer"]
    token = chain.deploy(ARTIFACTS / "OddToken.json", sender=anyone)
    send(registry.contract, anyone, "createVault", token.address)
    deployment = Deployment([Registry(chain, registry.address, token.address)])
    return Sandbox([chain], deployment, sandbox.accounts["validator"]), token


def assert_audit_passes(campaign):
    from themis_client import Auditor

    findings = list(Auditor(campaign.chain).audit(campaign.address))
    assert [f for f in findings if f.status != "passed"] == []
    assert len(findings) >= 13


def pay_everyone_out(scenario):
    """Everyone takes all that an ended campaign owes them. Returns who got what, by name."""
    from themis_client import Keeper

    sandbox, campaign, paid = scenario.sandbox, scenario.campaign, {}
    for name, wallet in scenario.wallets.items():
        recipient = sandbox.new_account().address
        wallet.collect(sandbox.relayer)
        wallet.withdraw_compensation(campaign, recipient, sandbox.relayer)
        if balance := wallet.balance():
            wallet.withdraw(recipient, balance, sandbox.relayer)
        paid[name] = sandbox.token_balance(recipient)
    for name, advertiser in scenario.advertisers.items():
        paid[name] = advertiser.withdraw(campaign)
    paid["members"] = [
        Keeper(scenario.accounts[member.address]).withdraw(campaign) for member in scenario.members
    ]
    paid["facilitator"] = sandbox.facilitator.keeper.withdraw(campaign)
    assert sandbox.token_balance(campaign.fund.address) == 0
    assert sandbox.token_balance(campaign.vault.address) == 0
    return paid
