"""What a payment returns, and for how long a repeat is known as one."""

import asyncio
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.campaigns import Outbox
from support.commands import key_of, result_of
from support.roles import write_deployment
from themis_client import AsyncWallet, Wallet, errors
from themis_client.roles.wallet.state import store
from themis_client.roles.wallet.state.payments import Request

YEAR = 365 * 86_400


@pytest.fixture
def reopen(themis, tmp_path, monkeypatch):
    """Opens one wallet with 1,000 in it again and again, as another server would."""
    monkeypatch.setattr(store, "_SCRYPT_N", 2)
    with Wallet.create(tmp_path / "wallet.db", "passphrase", themis.deployment) as wallet:
        wallet.deposit(1_000, themis.new_account(1_000))
    return lambda: Wallet.open(tmp_path / "wallet.db", "passphrase", themis.deployment)


@pytest.fixture(params=["transfer", "withdrawal", "deposit"])
def purchase(request, themis):
    """One kind of payment of 100, with one party."""
    shop, account = themis.new_wallet(), themis.new_account(500)

    class Purchase:
        kind = request.param

        def pay(self, wallet, amount=100, **options):
            if self.kind == "deposit":
                return wallet.deposit(amount, account, **options)
            if self.kind == "transfer":
                return wallet.transfer(shop.address, amount, themis.relayer, **options)
            return wallet.withdraw(account.address, amount, themis.relayer, **options)

        def times(self):
            return (shop.balance() + abs(themis.token_balance(account.address) - 500)) / 100

    return Purchase()


def a_year_passes(monkeypatch):
    monkeypatch.setattr(time, "time", lambda real=time.time: real() + YEAR)


def test_a_reference_is_paid_once_for_ever(themis, reopen, purchase, monkeypatch):
    first = purchase.pay(reopen(), reference="order 7")
    assert (first.kind, first.reference, first.repeat) == (purchase.kind, "order 7", False)
    (chain,) = themis.chains
    mined = [chain.rpc.request("eth_getTransactionReceipt", each) for each in first.transactions]
    assert mined[-1]["to"] == themis.deployment.vaults[0].address.lower()

    with monkeypatch.context() as patch:
        a_year_passes(patch)
        wallet = reopen()
        wallet.rescan()
        again = purchase.pay(wallet, reference="order 7")
    assert (again.id, again.transactions, again.repeat) == (first.id, first.transactions, True)
    with pytest.raises(errors.InputError, match="choose a new reference"):
        purchase.pay(wallet, 101, reference="order 7")
    assert (purchase.times(), wallet.pending()) == (1, [])

    # Without one, a receipt that was received ends the matter.
    second, third = purchase.pay(wallet), purchase.pay(wallet)
    assert (second.repeat, third.repeat, purchase.times()) == (False, False, 3)
    assert len({first.id, second.id, third.id}) == 3


def test_a_job_that_reaches_two_servers_at_once(reopen, purchase):
    with ThreadPoolExecutor(2) as servers:
        receipts = list(servers.map(lambda w: purchase.pay(w, reference="7"), [reopen(), reopen()]))
    assert sorted(receipt.repeat for receipt in receipts) == [False, True]
    assert (len({receipt.id for receipt in receipts}), purchase.times()) == (1, 1)


@pytest.mark.parametrize("reference", ["", "order 7"])
def test_a_call_that_was_given_up_is_repeated_a_year_later(themis, reopen, monkeypatch, reference):
    shop, arrived, given_up = themis.new_wallet(), threading.Event(), threading.Event()

    class Slow:
        def submit(self, envelope):
            arrived.set()
            given_up.wait(60)
            return themis.relayer.submit(envelope)

    async def give_up():
        paying = AsyncWallet(reopen()).transfer(shop.address, 100, Slow(), reference=reference)
        task = asyncio.ensure_future(paying)
        await asyncio.to_thread(arrived.wait, 60)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(task, 0)
        given_up.set()

    asyncio.run(give_up())  # It waits for the thread, which goes on to pay.
    a_year_passes(monkeypatch)
    wallet = reopen()
    wallet.sync(themis.facilitator, None)
    assert [payment.state for payment in wallet.pending()] == ["confirmed"]
    assert wallet.transfer(shop.address, 100, themis.relayer, reference=reference).repeat
    assert (shop.balance(), wallet.pending()) == (100, [])


def test_sync_asks_for_a_repeat_only_of_a_payment_that_nobody_works_on(themis, reopen):
    address, other, seen = themis.new_account().address, reopen(), []

    def look():
        notices = [notice.kind for notice in other.sync(themis.facilitator, None).notices]
        seen.append((notices, [payment.in_flight for payment in other.pending()]))

    class Looking(Outbox):
        def submit(self, envelope):
            look()

    with pytest.raises(errors.NotYetError):
        reopen().withdraw(address, 100, Looking(), timeout=0)
    look()
    assert seen == [([], [True]), (["payment"], [False])]


def test_deposits_from_one_payer_at_once_all_go_through(themis):
    payer, wallets = themis.new_account(1_000), [themis.new_wallet() for _ in range(4)]
    amounts = [100, 100, 300, 7]
    with ThreadPoolExecutor(4) as threads:
        receipts = list(threads.map(lambda w, amount: w.deposit(amount, payer), wallets, amounts))
    assert [wallet.balance() for wallet in wallets] == [r.amount for r in receipts] == amounts
    assert themis.token_balance(payer.address) == 1_000 - sum(amounts)


def test_the_command_says_that_it_was_a_repeat(themis, reopen, tmp_path, anvil_node):
    env = key_of(themis.new_account()) | {
        "THEMIS_DEPLOYMENT": str(write_deployment(tmp_path / "d.json", themis, anvil_node.url)),
        "THEMIS_WALLET": str(tmp_path / "wallet.db"),
        "THEMIS_WALLET_PASSPHRASE": "passphrase",
    }
    shop = themis.new_wallet()
    command = ["transfer", shop.address, "0.0000000000000001", "--self-relay", "--reference", "7"]
    first, second = (result_of("wallet", *command, **env) for _ in range(2))
    assert (first["repeat"], second) == (False, first | {"repeat": True})
    assert (shop.balance(), first["pending"], len(first["transactions"])) == (100, [], 1)


def test_a_payment_that_a_reorg_moved_is_not_made_anew_on_a_node_that_lags(themis, reopen, view):
    (chain,), payee, kept = themis.chains, themis.new_account().address, Outbox()
    wallet = Wallet(reopen()._store, view.deployment(themis), None)
    before = chain.snapshot()

    class Keeping:
        def submit(self, envelope):
            view.hooks = {}
            kept.submit(envelope)
            return themis.relayer.submit(envelope)

    first = wallet.withdraw(payee, 100, Keeping(), reference="7")
    chain.revert(before)
    chain.mine()
    themis.relayer.submit(kept[0])
    chain.mine(3)
    assert wallet.balance() == 900
    behind = chain.header(hex(chain.block_number() - 1))
    view.hooks = {
        "eth_blockNumber": lambda _: {"result": behind["number"]},
        "eth_getBlockByNumber": lambda params: params[0] == "latest" and {"result": behind},
    }
    again = wallet.withdraw(payee, 100, Keeping(), reference="7")
    assert (again.id, again.repeat, themis.token_balance(payee)) == (first.id, True, 100)


@pytest.mark.parametrize("missing", ["the notes before it", "its change"])
def test_missing_logs_do_not_make_a_payment_void(themis, reopen, view, missing):
    (chain,), payee, held = themis.chains, themis.new_account().address, Outbox()
    wallet = Wallet(reopen()._store, view.deployment(themis), None)
    before = chain.snapshot()
    chain.mine()
    wallet.balance()

    class Queue:
        def submit(self, envelope):
            held.submit(envelope)
            if missing == "its change":
                themis.relayer.submit(envelope)
                view.keeps = lambda log: len(log["data"]) < 200
            else:
                chain.revert(before)
                chain.advance_to(chain.now() + 500)
                view.keeps = lambda _: False

    with pytest.raises(errors.NotYetError, match="stays pending"):
        wallet.withdraw(payee, 100, Queue(), reference="7", timeout=0)
    view.keeps = lambda _: True
    if missing != "its change":
        themis.relayer.submit(held[0])
    assert wallet.withdraw(payee, 100, themis.relayer, reference="7").repeat
    assert themis.token_balance(payee) == 100


def test_a_payment_that_is_reopened_during_a_scan_is_looked_for(themis, reopen, view):
    """A reorg has moved two payments, and two servers each repeat one."""
    (chain,), first, kept = themis.chains, reopen(), Outbox()
    first.deposit(500, themis.new_account(500))
    payees, before = [themis.new_account().address for _ in range(2)], chain.snapshot()

    class Keeping:
        def submit(self, envelope):
            kept.submit(envelope)
            return themis.relayer.submit(envelope)

    for payee, amount in zip(payees, (400, 700), strict=True):
        first.withdraw(payee, amount, Keeping(), reference="7")
    chain.revert(before)
    chain.mine(5)
    for envelope in kept:
        themis.relayer.submit(envelope)
    first.deposit(2_000, themis.new_account(2_000))
    book, (vault,) = first._payments._book, themis.deployment.vaults

    def reopen_the_other(_):
        if reopened or not book.pending():
            return
        reopened.append(True)
        assert book.reopen_if_undone(
            vault, book.completed(Request("withdrawal", payees[1], 700, "7"))
        )

    reopened, view.hooks["eth_getLogs"] = [], reopen_the_other
    second = Wallet(reopen()._store, view.deployment(themis), None)
    assert second.withdraw(payees[0], 400, themis.relayer, reference="7").repeat
    assert reopened
    assert first.withdraw(payees[1], 700, themis.relayer, reference="7").repeat
    assert list(map(themis.token_balance, payees)) == [400, 700]


@pytest.mark.parametrize("way_out", ["cancel", "another note"])
def test_a_payment_whose_input_a_reorg_removed(themis, reopen, way_out):
    (chain,), wallet, payee = themis.chains, reopen(), themis.new_account().address
    before = chain.snapshot()
    wallet.deposit(100, themis.new_account(100))
    with pytest.raises(errors.NotYetError):
        wallet.withdraw(payee, 100, Outbox(), timeout=0)
    chain.revert(before)
    chain.mine(8)
    (payment,) = wallet.pending()
    assert payment.state == "waiting"  # The deposit could be mined again.
    if way_out == "cancel":
        assert wallet.cancel(payment, themis.relayer)
    else:
        wallet.deposit(5, themis.new_account(5))
    assert not wallet.withdraw(payee, 100, themis.relayer, timeout=0).repeat
    assert (themis.token_balance(payee), wallet.pending()) == (100, [])
