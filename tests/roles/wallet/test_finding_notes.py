"""A wallet on a node that lags, prunes, caps its ranges, or holds a year of blocks."""

import pytest

from support.ageing import YEAR, block_of
from support.campaigns import UNIT, USERS, Outbox, orders
from themis_client import ClaimState, Phase, Wallet, errors
from themis_client.roles.wallet.state.upgrades import upgraded


def through(view, themis, wallet):
    """The same wallet, reading through the view."""
    return Wallet(wallet._store, view.deployment(themis), themis.trust)


def give(themis, wallet, amount):
    friend = themis.new_wallet()
    friend.deposit(amount, themis.new_account(amount))
    friend.transfer(wallet.address, amount, themis.relayer)


def test_logs_that_lag_lose_no_note(themis, view):
    themis.chains[0].mine(64)  # The wallet looks so far back, and Anvil drops earlier tests' state.
    run = themis.launch(orders(), USERS).advance_to(Phase.BILLING)
    wallet, before = through(view, themis, run.wallets["u1"]), themis.chains[0].block_number()
    run.settle()
    give(themis, wallet, 5)
    view.keeps = lambda log: block_of(log) <= before
    assert wallet.balance() == 0
    (status,) = wallet.collect(Outbox())
    assert (status.state, type(status.error).__mro__[1]) == (
        ClaimState.REQUESTED,
        errors.MissingLogsError,
    )
    themis.chains[0].mine(70)
    with pytest.raises(errors.MissingLogsError):  # That is no longer a lag.
        wallet.balance()
    view.keeps = lambda _: True
    assert wallet.balance() == 113 * UNIT + 5


def test_each_missing_log_is_noticed_and_read_later(themis, view):
    wallet, (vault,) = themis.new_wallet(), themis.deployment.vaults
    give(themis, wallet, 5)
    wallet.withdraw(themis.new_account().address, 2, themis.relayer)
    give(themis, wallet, 7)
    names = "NoteCreated", "NoteSpent"
    for event in vault.contract.history(0, vault.chain.block_number(), *names):
        place = event.block_number, event.log_index
        view.keeps = lambda log, place=place: (block_of(log), int(log["logIndex"], 16)) != place
        with pytest.raises(errors.MissingLogsError):
            Wallet.restore(None, "", view.deployment(themis), wallet.mnemonic())
    with pytest.raises(errors.MissingLogsError):
        (blind := through(view, themis, wallet)).rescan()
    view.keeps = lambda _: True
    assert blind.balance() == 10


def test_a_reward_that_was_passed_over_is_looked_for_again(themis):
    """As version 1 left a wallet whose node had lagged."""
    run = themis.launch(orders(), USERS).advance_to(Phase.SETTLED)
    wallet, (chain,) = run.wallets["u1"], themis.chains
    with wallet._store.edit("notes") as record:
        (name,), head = record, chain.block_number()
        record[name] = {
            "block": head,
            "hash": chain.block_hash(head).hex(),
            "unspent": [],
            "rewards": {},
        }
    upgraded(wallet._store)
    assert wallet.balance() == 0
    assert [status.state for status in wallet.collect(Outbox())] == [ClaimState.PAID]
    assert wallet.balance() == 113 * UNIT


def test_a_shorter_chain_changes_nothing(themis, faulty):
    wallet, (known,) = themis.new_wallet(), themis.deployment.registries
    give(themis, wallet, 5)
    assert wallet.balance() == 5
    faulty.lag, faulty.stalled = 3, True
    registry = type(known)(faulty.chain(), known.address, known.token)
    lagging = Wallet(wallet._store, type(themis.deployment)([registry]), None)
    assert (lagging.balance(), faulty.requests["eth_getLogs"]) == (5, 0)


def test_a_reorganisation_is_read_from_near_the_fork(themis, view):
    wallet, (chain,) = themis.new_wallet(), themis.chains
    give(themis, wallet, 5)
    chain.rpc.request("anvil_mine", 300)
    assert wallet.balance() == 5
    fork, snapshot = chain.block_number(), chain.snapshot()
    give(themis, wallet, 7)
    assert wallet.balance() == 12
    chain.revert(snapshot)
    give(themis, wallet, 1)
    chain.mine(2)
    with view.counting("eth_getLogs") as queries:
        assert through(view, themis, wallet).balance() == 6
    assert [int(params[0]["fromBlock"], 16) for _, params in queries] == [fork + 1]


@pytest.mark.parametrize("max_range", [None, 2_048])
def test_a_year_of_blocks_takes_a_handful_of_queries(themis, view, max_range):
    view.max_range, deployment = max_range, view.deployment(themis)
    old = Wallet.create(None, "", deployment)
    give(themis, old, 5)
    view.pause(YEAR // 2)
    give(themis, old, 7)
    view.pause(YEAR // 2)
    with view.counting("eth_getLogs") as queries:
        assert Wallet.create(None, "", deployment).balance() == 0
    assert queries == []
    for balance in (
        old.balance,
        lambda: Wallet.restore(None, "", deployment, old.mnemonic()).balance(),
    ):
        with view.counting("eth_getLogs") as queries:
            assert balance() == 12
        assert len(queries) <= 8


def test_a_long_reading_resumes_after_an_outage(themis, view):
    """With capped ranges and no old state, there is no way past the empty blocks."""
    view.max_range, view.archive = 2_048, False
    wallet = Wallet.create(None, "", view.deployment(themis))
    view.pause(100 * 2_048)
    give(themis, wallet, 5)
    outage = {"error": {"code": -32000, "message": "down"}}
    view.hooks["eth_getLogs"] = lambda p: int(p[0]["fromBlock"], 16) > 90 * 2_048 and outage
    view.hooks["eth_getBlockReceipts"] = lambda _: outage
    with pytest.raises(errors.ChainError, match="down"):
        wallet.balance()
    view.hooks.clear()
    with view.counting("eth_getLogs") as queries:
        assert wallet.balance() == 5
    assert min(int(params[0]["fromBlock"], 16) for _, params in queries) > 89 * 2_048
