"""Records of earlier releases are upgraded when a wallet opens, and current ones are left alone."""

import pytest

from support.campaigns import Outbox
from themis_client import Wallet, errors
from themis_client.roles.wallet.state.store import Store

KEY = bytes(range(32))
NAMES = ("counts", "notes", "payments")


@pytest.fixture
def path(themis, tmp_path):
    """A wallet with counts, a note and a pending withdrawal."""
    with Wallet.create(tmp_path / "wallet.db", KEY, themis.deployment) as wallet:
        wallet.record_view("tea", 3)
        wallet.deposit(100, themis.new_account(100))
        with pytest.raises(errors.NotYetError):
            wallet.withdraw(themis.issuer.address, 7, Outbox(), timeout=0)
    return tmp_path / "wallet.db"


def test_opening_a_current_wallet_writes_nothing(themis, path, monkeypatch):
    monkeypatch.setattr(Store, "_write", None)
    assert Wallet.open(path, KEY, themis.deployment).unclaimed() == {("tea", "view"): 3}


def test_old_records_are_rewritten_at_opening_without_a_node(themis, path, view):
    store = Store.open(path, KEY)
    (vault, scan), (payment_id, payment) = (store.read(name).popitem() for name in NAMES[1:])
    store.write("counts", {"view": {"tea": 3}})
    store.write("notes", {vault: {k: scan[k] for k in ("block", "hash", "unspent", "rewards")}})
    old = {k: payment[k] for k in ("vault", "inputs", "operation")}
    old |= {"request": [*payment["request"][:3], "None"], "tried_at": 1.0}
    store.write("payments", {payment_id: old})

    deployment = view.deployment(themis)
    with view.counting() as requests:
        wallet = Wallet.open(path, KEY, deployment)
    assert (requests, store.read("payments")) == ([], {payment_id: payment})
    assert wallet.unclaimed() == {("tea", "view"): 3}
    assert wallet.withdraw(themis.issuer.address, 7, themis.relayer).id == payment_id
    assert wallet.balance() == 93
