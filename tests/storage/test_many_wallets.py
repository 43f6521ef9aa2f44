"""A backend's wallets in one database, each under a key of its own."""

import asyncio
import os

import pytest

from support.commands import Processes, error_of, result_of
from support.faulty_node import SEND, Crash
from support.roles import write_deployment
from themis_client import AsyncWallet, Deployment, Registry, Wallet, errors
from themis_client.storage.database import Database
from themis_client.storage.location import shown
from themis_client.storage.schemas import WALLET

KEYS = {"alice": os.urandom(32), "bob": os.urandom(32)}


@pytest.fixture
def place(database):
    return database("wallets")


@pytest.fixture
def wallets(themis, place):
    return [Wallet.create(place, key, themis.deployment, name=name) for name, key in KEYS.items()]


def test_each_has_its_own_records_and_opens_only_with_its_own_key(themis, place, wallets):
    alice, bob = wallets
    alice.record_view("a-telling-ad", 3)
    alice.close()
    assert bob.unclaimed() == {} and bob.address != alice.address
    with Wallet.open(place, KEYS["alice"], themis.deployment, name="alice") as again:
        assert (again.address, again.unclaimed()) == (alice.address, {("a-telling-ad", "view"): 3})
    stored = Database(place, WALLET).execute("SELECT ciphertext FROM wallet_records")
    assert stored and not any(b"telling" in row or b"mnemonic" in row for (row,) in stored)

    for secret, name, error, reason in [
        (KEYS["bob"], "alice", errors.StorageError, "key or passphrase is wrong"),
        (KEYS["alice"].hex(), "alice", errors.StorageError, "only with its key"),
        (KEYS["alice"][:31], "alice", errors.InputError, "32 random bytes"),
        (KEYS["alice"], "carol", errors.MissingWalletError, "no wallet of that name"),
        (KEYS["alice"], "", errors.MissingWalletError, "no wallet at"),
        (KEYS["alice"], "ali\0ce", errors.InputError, "printable"),
        (KEYS["alice"], 7, errors.InputError, "is text"),
    ]:
        with pytest.raises(error, match=reason):
            Wallet.open(place, secret, themis.deployment, name=name)
    with pytest.raises(errors.StorageError, match="already holds"):
        Wallet.create(place, KEYS["alice"], themis.deployment, name="bob")
    assert Wallet.open(place, KEYS["bob"], themis.deployment, name="bob").address == bob.address


def test_records_cannot_be_swapped_even_between_wallets_of_one_key(themis, place, wallets):
    Wallet.create(place, KEYS["alice"], themis.deployment, name="twin")
    db = Database(place, WALLET)
    db.execute("DELETE FROM wallet_records WHERE owner = 'twin'")
    db.execute("UPDATE wallet_records SET owner = 'twin' WHERE owner = 'alice'")
    with pytest.raises(errors.StorageError, match="damaged"):
        Wallet.open(place, KEYS["alice"], themis.deployment, name="twin")


def test_a_deposit_that_was_cut_short_is_in_its_own_wallets_journal(themis, place, wallets, faulty):
    (alice, bob), payer = wallets, themis.new_account(500)
    (known,) = themis.deployment.registries
    deployment = Deployment([Registry(faulty.chain(), known.address, known.token)])

    def die(*_):
        raise Crash

    faulty.hooks[SEND] = die
    with pytest.raises(Crash):
        Wallet.open(place, KEYS["alice"], deployment, name="alice").deposit(200, payer)
    assert [len(wallet._store.journal.intents()) for wallet in wallets] == [1, 0]
    alice.deposit(200, payer)
    bob.deposit(50, payer)
    assert (alice.balance(), bob.balance(), themis.token_balance(payer.address)) == (200, 50, 250)


COUNTER = """
import os
from themis_client.roles.wallet.state.store import Store
store = Store.open(os.environ["PLACE"], bytes.fromhex(os.environ["KEY"]), "alice")
print(flush=True)
for _ in range(40):
    with store.edit("counter") as record:
        record["n"] = record.get("n", 0) + 1
"""


def test_two_servers_lose_none_of_one_anothers_changes(place, wallets, tmp_path):
    store = wallets[0]._store
    with Processes(tmp_path) as processes:
        other = processes.python("-c", COUNTER, PLACE=str(place), KEY=KEYS["alice"].hex())
        other.stdout.readline()
        for _ in range(40):
            with store.edit("counter") as record:
                record["n"] = record.get("n", 0) + 1
        processes.finish(other)
    assert store.read("counter") == {"n": 80}


def test_asyncio_code_creates_opens_and_restores(themis, place):
    async def play():
        key, system = KEYS["alice"], themis.deployment
        async with await AsyncWallet.create(place, key, system, name="first") as first:
            await first.record_view("tea")
            await first.deposit(9, themis.new_account(9))
            words = first.wallet.mnemonic()
        with pytest.raises(errors.StorageError, match="closed"):
            await first.unclaimed()
        again = await AsyncWallet.open(place, key, system, name="first")
        restored = await AsyncWallet.restore(place, KEYS["bob"], system, words, name="second")
        return await again.unclaimed(), await restored.balance()

    assert asyncio.run(play()) == ({("tea", "view"): 1}, 9)


def test_the_commands_take_a_name_and_a_key(themis, place, anvil_node, tmp_path):
    env = {
        "THEMIS_DEPLOYMENT": str(write_deployment(tmp_path / "d.json", themis, anvil_node.url)),
        "THEMIS_WALLET": str(place),
        "THEMIS_WALLET_NAME": "alice",
        "THEMIS_WALLET_KEY": KEYS["alice"].hex(),
    }
    assert f"no wallet at {shown(place)}." in error_of("wallet", "address", **env)
    assert result_of("wallet", "create", **env)["wallet"] == shown(place)
    result_of("wallet", "record", "tea", "--views", 2, **env)
    wallet = Wallet.open(place, KEYS["alice"], themis.deployment, name="alice")
    assert wallet.unclaimed() == {("tea", "view"): 2}
    assert "64 hexadecimal" in error_of("wallet", "address", **env | {"THEMIS_WALLET_KEY": "ab"})
