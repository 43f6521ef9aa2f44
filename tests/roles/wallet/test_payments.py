"""A payment is made at most once, however often it is repeated."""

import pytest

from support.campaigns import Outbox, send
from support.commands import error_of, key_of, result_of
from support.faulty_node import SEND, Crash
from support.roles import write_deployment
from themis_client import Deployment, Registry, Wallet, errors
from themis_client.protocol.notes import spend


@pytest.fixture
def wallet(themis, tmp_path):
    with Wallet.create(tmp_path / "wallet.db", "passphrase", themis.deployment) as wallet:
        wallet.deposit(1_000, themis.new_account(1_000))
        yield wallet


@pytest.fixture(params=["transfer", "withdrawal"])
def payee(request, themis):
    """Pays 100 from a wallet, and says what has arrived."""
    shop, address = themis.new_wallet(), themis.new_account().address

    class Payee:
        kind = request.param

        def pay(self, wallet, relay, amount=100, **options):
            if self.kind == "transfer":
                return wallet.transfer(shop.address, amount, relay, **options)
            return wallet.withdraw(address, amount, relay, **options)

        def time_out(self, wallet, **options):
            with pytest.raises(errors.NotYetError, match="does not pay twice"):
                self.pay(wallet, kept := Outbox(), timeout=0, **options)
            return kept[0]

        def got(self):
            return shop.balance() + themis.token_balance(address)

    return Payee()


def states(wallet):
    return [(payment.kind, payment.amount, payment.state) for payment in wallet.pending()]


def is_refused(themis, envelope):
    try:
        themis.relayer.submit(envelope)
    except errors.RevertError as error:
        return error.name == "UnknownNote"


@pytest.mark.parametrize("first_arrives", ["before", "after"])
def test_a_repeat_is_the_same_payment(themis, wallet, payee, tmp_path, first_arrives):
    first = payee.time_out(wallet)
    wallet.deposit(150, themis.new_account(150))  # A repeat would now choose this note.
    reopened = Wallet.open(tmp_path / "wallet.db", "passphrase", themis.deployment)
    assert (states(reopened), reopened.balance()) == ([(payee.kind, 100, "waiting")], 1_150)
    if first_arrives == "before":
        themis.relayer.submit(first)
        assert states(reopened) == [(payee.kind, 100, "confirmed")]
    payee.pay(reopened, themis.relayer)
    assert is_refused(themis, first)
    assert (payee.got(), wallet.balance(), states(wallet)) == (100, 1_050, [])
    payee.pay(wallet, themis.relayer)
    assert payee.got() == 200


def test_another_payment_leaves_a_waiting_one_its_notes(themis, wallet, payee):
    wallet.deposit(2_000, themis.new_account(2_000))
    first = payee.time_out(wallet)
    payee.pay(wallet, themis.relayer, reference="another order")
    themis.relayer.submit(first)
    assert (payee.got(), states(wallet)) == (200, [(payee.kind, 100, "confirmed")])


def test_a_payment_that_needs_those_notes_voids_the_waiting_one(themis, wallet, payee):
    first = payee.time_out(wallet)
    payee.pay(wallet, themis.relayer, 7)
    assert is_refused(themis, first)
    assert (payee.got(), states(wallet)) == (7, [(payee.kind, 100, "void")])
    payee.pay(wallet, themis.relayer)
    assert (payee.got(), states(wallet)) == (107, [])


def test_cancelling(themis, wallet, payee):
    first = payee.time_out(wallet)
    assert wallet.cancel(*wallet.pending(), themis.relayer)
    assert is_refused(themis, first)
    assert (payee.got(), wallet.balance(), states(wallet)) == (0, 1_000, [])
    second = payee.time_out(wallet)
    (payment,) = wallet.pending()
    themis.relayer.submit(second)
    assert not wallet.cancel(payment, themis.relayer)
    assert (payee.got(), states(wallet)) == (100, [])


def test_the_commands_show_and_cancel_it(themis, wallet, payee, tmp_path, anvil_node):
    env = key_of(themis.new_account()) | {
        "THEMIS_DEPLOYMENT": str(write_deployment(tmp_path / "d.json", themis, anvil_node.url)),
        "THEMIS_WALLET": str(tmp_path / "wallet.db"),
        "THEMIS_WALLET_PASSPHRASE": "passphrase",
    }
    first = payee.time_out(wallet, reference="order 7")
    (shown,) = result_of("wallet", "balance", **env)["pending"]
    assert (shown["kind"], shown["reference"], shown["state"]) == (payee.kind, "order 7", "waiting")
    assert "No pending payment" in error_of("wallet", "cancel", "ab", "--self-relay", **env)
    assert result_of("wallet", "cancel", shown["id"], "--self-relay", **env)["pending"] == []
    assert is_refused(themis, first)


@pytest.mark.parametrize("mined", [False, True])
def test_a_deposit_that_a_crash_cut_short(themis, wallet, faulty, tmp_path, mined):
    payer, (known,) = themis.new_account(500), themis.deployment.registries

    def start():
        deployment = Deployment([Registry(faulty.chain(), known.address, known.token)])
        return Wallet.open(tmp_path / "wallet.db", "passphrase", deployment)

    def die_after_the_approval(_, answer):
        reply = answer()
        if faulty.broadcasts[-1].key[1] == 1:
            raise Crash
        return reply

    faulty.hooks[SEND] = die_after_the_approval
    with pytest.raises(Crash):
        start().deposit(200, payer)
    faulty.hooks.clear()
    if mined:
        faulty.mine()
    assert states(wallet) == [("deposit", 200, "confirmed" if mined else "waiting")]
    assert bytes.fromhex(payer.address[2:]) not in (tmp_path / "wallet.db").read_bytes()
    start().deposit(200, payer)
    faulty.mine()
    assert (wallet.balance(), themis.token_balance(payer.address)) == (1_200, 300)
    with pytest.raises(errors.StateError, match="needs"):
        wallet.deposit(301, payer)
    assert states(wallet) == []


def test_a_note_that_left_no_trace_in_the_logs_is_found_spent(themis, wallet, view, tmp_path):
    """Another program spends it without an output, and the node hides that log."""
    (note,), (vault,), thief = wallet.notes(), themis.deployment.vaults, themis.new_account()
    wallet.deposit(2_000, themis.new_account(2_000))
    wallet.balance()
    split = spend(vault.domain, [note], [], amount_out=1_000, party=thief.address)
    hidden = send(vault.contract, thief, "joinSplit", *split.arguments).tx_hash
    view.keeps = lambda log: log["transactionHash"] != "0x" + hidden.hex()
    blind = Wallet.open(tmp_path / "wallet.db", "passphrase", view.deployment(themis))
    with pytest.raises(errors.StateError, match="spent the notes first"):
        blind.withdraw(thief.address, 5, themis.relayer)
    blind.withdraw(thief.address, 5, themis.relayer)
    assert blind.balance() == 1_995
