"""Whatever was written against a release still finds its names, defaults, keys and routes."""

import os
from copy import deepcopy
from dataclasses import fields

import pytest
import typer.main

from pinning.command_line import app
from pinning.command_surface import describe_commands
from pinning.python_surface import describe_python
from pinning.snapshot import current_surface
from pinning.surface import Surface
from themis_client import CampaignSettings, Chain, ServiceSettings, Trust, Wallet, errors

# Named like a public attribute, but only the sender read it, to treat the embedded chain apart.
INTERNAL = {f"class {name}.sends_on_trial: is gone" for name in ("Chain", "DevelopmentChain")}
# It is None now, which still means 300 with any `confirmations` that release 1 took.
SAME_MEANING = {"class Chain(): lost timeout defaults to 300"}


@pytest.fixture(scope="module")
def pinned(release):
    return Surface.load(*release.glob("surface*.json"))


@pytest.fixture(scope="module")
def today(release, pinned):
    paths = [s.removeprefix("import ") for s in pinned.offers if s.startswith("import ")]
    return current_surface(paths, release)


@pytest.mark.slow
def test_nothing_has_gone_and_nothing_more_is_demanded(pinned, today):
    assert set(pinned.broken_by(today)) <= INTERNAL | SAME_MEANING


def test_a_chain_still_waits_300_seconds_by_default(anvil_node):
    assert Chain.connect(anvil_node.url, confirmations=2).timeout == 300


@pytest.mark.slow
def test_each_kind_of_loss_is_noticed(pinned, today):
    """One test, since each process that takes a part of it would run every command again."""

    def news(change):
        later = deepcopy(today)
        change(later)
        return sorted(set(pinned.broken_by(later)) - set(pinned.broken_by(today)))

    for subject in [
        "import themis_client.Wallet",
        "import themis_client.files.read_ads",
        "import themis_client.testing.themis_travel",
        "class Wallet.transfer",
        "class Wallet.address",
        "class Sandbox.facilitator",
        "class Schedule.claim_by",
        "command themis wallet merge",
        "variable THEMIS_MNEMONIC",
        "route issuer POST /v1/tickets",
        "metric facilitator themis_messages_waiting",
    ]:
        assert news(lambda later, s=subject: later.offers.pop(s)) == [f"{subject}: is gone"]
    for subject, offer in [
        ("import themis_client.testing.pytest_addoption", "option --themis-chain"),
        ("class Phase", "member BILLING = 3"),
        ("class NotYetError", "base StateError"),
        ("class Windows", "field 6: complaints"),
        ("class Wallet.transfer", "position 1: amount"),
        ("class Wallet.transfer", "keyword timeout"),
        ("class Wallet.transfer", "timeout defaults to 300"),
        ("class CampaignSettings()", "min_claims defaults to 10"),
        ("command themis status", "option --last defaults to 10"),
        ("command themis wallet transfer", "argument 1: TOKENS"),
        ("command themis deploy", "option --append"),
        ("command themis run", "option --policy may be open"),
        ("command themis status", "option --deployment reads THEMIS_DEPLOYMENT"),
        ("json themis status", ".campaigns[].pool.stage"),
        ("route facilitator POST /v1/messages", "request .payload"),
        ("route facilitator POST /v1/messages", "reply 202 .result"),
        ("metric issuer themis_request_seconds", "label route"),
    ]:
        lost = news(lambda later, s=subject, o=offer: later.offers[s].remove(o))
        assert lost == [f"{subject}: lost {offer}"]
    for subject, demand in [
        ("class Wallet.transfer", "parameter timeout"),
        ("class Relay", "implementing flush"),
        ("command themis status", "option --chain-id"),
        ("route issuer POST /v1/tickets", "request .nonce"),
    ]:
        added = news(lambda later, s=subject, d=demand: later.add(s, demands=[d]))
        assert added == [f"{subject}: now demands {demand}"]
    assert news(lambda later: later.add("class Wallet.transfer", ["keyword memo"])) == []
    assert news(lambda later: later.add("class Wallet.swap", demands=["parameter to"])) == []


def describe(names, root):
    surface = Surface()
    describe_python(surface, [f"themis_client.{name}" for name in names])
    describe_commands(surface, root)
    return surface


def test_changes_to_the_code_itself_are_noticed(monkeypatch):
    names, root = ["Wallet", "Trust", "errors.StorageError"], typer.main.get_command(app)
    before = describe(names, root)
    monkeypatch.delattr(errors, "StorageError")
    monkeypatch.delattr(Wallet, "merge")
    monkeypatch.setattr(Wallet, "record_view", lambda self, ad, *, count=1: None)
    monkeypatch.setattr(Trust, "check", lambda self, campaign, strictly: None)
    monkeypatch.delitem(root.commands, "faucet")
    status = root.commands["status"]
    monkeypatch.setattr(next(p for p in status.params if p.name == "last"), "required", True)
    assert set(before.broken_by(describe(names, root))) >= {
        "import themis_client.errors.StorageError: is gone",
        "class Wallet.merge: is gone",
        "class Wallet.record_view: lost position 1: count",
        "class Trust.check: now demands parameter strictly",
        "command themis faucet: is gone",
        "command themis status: now demands option --last",
    }


def test_a_changed_default_is_noticed(monkeypatch):
    names, root = ["Wallet", "CampaignSettings", "ServiceSettings"], typer.main.get_command(app)
    before = describe(names, root)
    monkeypatch.setattr(Wallet.record_view, "__defaults__", (2,))
    monkeypatch.setitem(Wallet.transfer.__kwdefaults__, "timeout", 30)
    monkeypatch.setitem(Wallet.withdraw.__kwdefaults__, "timeout", 300.0)  # It means the same.
    monkeypatch.setitem(CampaignSettings.__init__.__kwdefaults__, "lane", "folded")
    workers = next(field for field in fields(ServiceSettings) if field.name == "workers")
    monkeypatch.setattr(workers, "default_factory", os.cpu_count)
    last = next(p for p in root.commands["status"].params if p.name == "last")
    monkeypatch.setattr(last, "default", 20)
    assert before.broken_by(describe(names, root)) == [
        "class CampaignSettings(): lost lane defaults to 'direct'",
        "class ServiceSettings(): lost workers defaults to 8",
        "class Wallet.record_view: lost count defaults to 1",
        "class Wallet.transfer: lost timeout defaults to 300",
        "command themis status: lost option --last defaults to 10",
    ]


def test_a_default_that_depends_on_the_machine_reads_the_same_on_each(monkeypatch):
    workers, surfaces = [], [Surface(), Surface()]
    for processors, surface in zip((1, 4), surfaces, strict=True):
        monkeypatch.setattr(os, "cpu_count", lambda n=processors: n)
        workers.append(ServiceSettings().workers)
        describe_python(surface, ["themis_client.ServiceSettings"])
    assert workers == [1, 4]
    assert surfaces[0] == surfaces[1]
