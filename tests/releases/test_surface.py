"""Whatever was written against a release still finds its names, options, keys and routes."""

from copy import deepcopy

import pytest
import typer.main

from pinning.command_line import app
from pinning.command_surface import describe_commands
from pinning.python_surface import describe_python
from pinning.snapshot import current_surface
from pinning.surface import Surface
from themis_client import Trust, Wallet, errors

# Named like a public attribute, but only the sender read it, to treat the embedded chain apart.
INTERNAL = {f"class {name}.sends_on_trial: is gone" for name in ("Chain", "DevelopmentChain")}


@pytest.fixture(scope="module")
def pinned(release):
    return Surface.load(release / "surface.json")


@pytest.fixture(scope="module")
def today(release, pinned):
    paths = [s.removeprefix("import ") for s in pinned.offers if s.startswith("import ")]
    return current_surface(paths, release / "state")


@pytest.mark.slow
def test_nothing_has_gone_and_nothing_more_is_demanded(pinned, today):
    assert set(pinned.broken_by(today)) <= INTERNAL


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


def test_changes_to_the_code_itself_are_noticed(monkeypatch):
    paths = ["themis_client.Wallet", "themis_client.Trust", "themis_client.errors.StorageError"]
    root = typer.main.get_command(app)

    def describe():
        surface = Surface()
        describe_python(surface, paths)
        describe_commands(surface, root)
        return surface

    before = describe()
    monkeypatch.delattr(errors, "StorageError")
    monkeypatch.delattr(Wallet, "merge")
    monkeypatch.setattr(Wallet, "record_view", lambda self, ad, *, count=1: None)
    monkeypatch.setattr(Trust, "check", lambda self, campaign, strictly: None)
    monkeypatch.delitem(root.commands, "faucet")
    status = root.commands["status"]
    monkeypatch.setattr(next(p for p in status.params if p.name == "last"), "required", True)
    assert set(before.broken_by(describe())) >= {
        "import themis_client.errors.StorageError: is gone",
        "class Wallet.merge: is gone",
        "class Wallet.record_view: lost position 1: count",
        "class Trust.check: now demands parameter strictly",
        "command themis faucet: is gone",
        "command themis status: now demands option --last",
    }
