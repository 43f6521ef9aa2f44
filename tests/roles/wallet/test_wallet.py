"""The wallet as a backend uses it: files, threads, asyncio, restoring and trust."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import pytest
from web3 import HTTPProvider, Web3

from support.campaigns import Outbox
from support.roles import CENT, ORDERS, REWARDS, USERS, claim_of, write_deployment
from themis_client import (
    AsyncWallet,
    Catalog,
    ClaimState,
    Deployment,
    Listing,
    Phase,
    Relayer,
    Trust,
    Wallet,
    errors,
)


def test_the_file_is_encrypted_and_versioned(themis, tmp_path):
    path = tmp_path / "wallet.db"
    with Wallet.create(path, "passphrase", themis.deployment) as wallet:
        wallet.record_view("a-telling-ad", 3)
        words = wallet.mnemonic()
    stored = b"".join(file.read_bytes() for file in tmp_path.iterdir())
    assert b"a-telling-ad" not in stored
    assert " ".join(words.split()[:2]).encode() not in stored
    assert path.stat().st_mode & 0o077 == 0

    with pytest.raises(errors.StorageError, match="passphrase is wrong"):
        Wallet.open(path, "another", themis.deployment)
    with pytest.raises(errors.StorageError, match="already holds"):
        Wallet.create(path, "another", themis.deployment)
    with Wallet.open(path, "passphrase", themis.deployment) as wallet:
        assert (wallet.mnemonic(), wallet.unclaimed()) == (words, {("a-telling-ad", "view"): 3})
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 4")
    with pytest.raises(errors.StorageError, match="newer release"):
        Wallet.open(path, "passphrase", themis.deployment)


def test_a_mnemonic_restores_rewards_and_notes(themis_campaign, themis):
    run = themis_campaign(Phase.SETTLED, orders=ORDERS, users=USERS)
    first, second = run.wallets.values()
    second.transfer(first.address, 5 * CENT, themis.relayer)
    late = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS)
    first.record_click("rye-loaf")
    themis.facilitator.submit(claim_of(late, first))
    late.advance_to(Phase.SETTLED)

    def restore(words):
        return Wallet.restore(None, "", themis.deployment, words)

    assert restore(second.mnemonic()).balance() == REWARDS["second"] - 5 * CENT
    # Its second reward had not even been requested when the wallet was lost.
    restored = restore(first.mnemonic().upper())
    assert [s.state for s in restored.collect(themis.relayer)] == [ClaimState.PAID] * 2
    total, recipient = REWARDS["first"] + 30 * CENT, themis.new_account().address
    restored.withdraw(recipient, total, themis.relayer)
    assert (themis.token_balance(recipient), first.balance()) == (total, 0)
    with pytest.raises(errors.InputError) as error:
        restore("zoo " * 24)
    assert "zoo" not in str(error.value)


def test_threads_and_tasks_share_wallets(themis_campaign, themis):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={})
    shared, outbox = themis.new_wallet(), Outbox()
    shared.get_tickets(run.listing, themis.issuer, themis.new_code())
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(shared.record_view, ["city-bike"] * 40))
        list(threads.map(lambda _: shared.claim(run.listing, outbox), range(8)))
    assert (len(outbox), len(set(outbox))) == (8, 1)
    assert shared.unclaimed() == {("city-bike", "view"): 25}
    themis.facilitator.submit(outbox[0])

    wallets = [AsyncWallet(themis.new_wallet()) for _ in range(3)]

    async def claim(views, wallet):
        await wallet.record_view("rye-loaf", views)
        await wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
        await wallet.claim(run.listing, themis.facilitator)

    async def play():
        await asyncio.gather(*(claim(views, wallet) for views, wallet in enumerate(wallets)))
        await asyncio.to_thread(run.advance_to, Phase.SETTLED)
        await asyncio.gather(*(wallet.collect(themis.relayer) for wallet in wallets))
        return await asyncio.gather(*(wallet.balance() for wallet in wallets))

    assert asyncio.run(play()) == [0, 2 * CENT, 4 * CENT]
    shared.collect(themis.relayer)
    with ThreadPoolExecutor(3) as threads:
        friends = [wallet.wallet.address for wallet in wallets]
        list(threads.map(lambda to: shared.transfer(to, 10 * CENT, themis.relayer), friends))
    assert shared.balance() == 45 * CENT


def test_a_wallet_refuses_what_it_does_not_trust(themis_campaign, themis):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS)
    wallet, outbox, worst = run.wallets["first"], Outbox(), run.campaign.worst_case_overrun
    for change, reason in [
        ({"issuers": [themis.validator.address]}, "not one that the wallet trusts"),
        ({"min_threshold": 3}, "2 pool members can decrypt"),
        ({"min_claims": 3}, "tallied from 2 claims"),
        ({"max_overrun": worst - 1}, "worst-case overrun"),
    ]:
        wallet.trust = replace(themis.trust, **change)
        with pytest.raises(errors.UntrustedError, match=reason):
            wallet.get_tickets(run.listing, themis.issuer, themis.new_code())
        with pytest.raises(errors.UntrustedError, match=reason):
            wallet.claim(run.listing, outbox)
    wallet.trust = replace(themis.trust, max_overrun=worst)
    assert wallet.check(run.listing) == [run.campaign]
    ungated = themis.launch(ORDERS, sealed=False, issuer=None).listing
    with pytest.raises(errors.UntrustedError, match="no issuer gates"):
        wallet.check(ungated)

    wallet.trust = Trust(enforce=False)
    assert wallet.check(ungated)
    (part,) = run.listing.parts
    edited = Catalog((replace(part.catalog.slots[0], link="x"), *part.catalog.slots[1:]))
    for parts, reason in [
        ((replace(part, catalog=edited),), "catalog is not the one"),
        ((replace(part, campaign=run.campaign.fund.address),), "did not create"),
        ((part, part), "all parts"),
        ((), "no campaign"),
    ]:
        with pytest.raises(errors.UntrustedError, match=reason):
            wallet.claim(Listing(parts), outbox)
    assert (outbox, wallet.unclaimed()) == ([], USERS["first"])


def test_a_backend_brings_its_own_web3_and_signer(themis, anvil_node, tmp_path):
    class KeyService:
        def __init__(self, account):
            self.address, self.sign_transaction = account.address, account.sign_transaction

    # The file's URL is unusable, so only the Web3 can reach the chain.
    path = write_deployment(tmp_path / "deployment.json", themis, "unused")
    deployment = Deployment.load(path, web3=Web3(HTTPProvider(anvil_node.url)))
    signer, wallet = KeyService(themis.new_account(9 * CENT)), Wallet.create(None, "", deployment)
    wallet.deposit(9 * CENT, signer)
    wallet.withdraw(signer.address, 2 * CENT, Relayer(deployment, signer))
    assert (wallet.balance(), themis.token_balance(signer.address)) == (7 * CENT, 2 * CENT)


def test_a_deployment_file_is_checked(themis, anvil_node, tmp_path):
    path = write_deployment(tmp_path / "deployment.json", themis, anvil_node.url)
    good, (registry,) = path.read_text(), themis.deployment.registries
    for old, new, error in [
        ('"version": 1', '"version": 3', errors.DecodeError),
        (f'"chain_id": {registry.chain.chain_id}', '"chain_id": 5', errors.UntrustedError),
        (registry.address, registry.token, errors.UntrustedError),
    ]:
        path.write_text(good.replace(old, new))
        with pytest.raises(error):
            Deployment.load(path)
