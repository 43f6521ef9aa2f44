"""An intent takes effect once, on a node with a real pool and with faults."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest
from eth_account import Account

from support.faulty_node import GWEI, SEND, Crash, error
from themis_client.chain.records import Call
from themis_client.chain.send import sender
from themis_client.chain.send.journal import Intent
from themis_client.errors import ChainError, InputError, PendingError


@pytest.fixture
def account(themis_chain):
    return themis_chain.new_account()


@pytest.fixture
def pay():
    """A call that pays 1,000 wei to a fresh address."""
    return Call(Account.create().address, b"", 1_000)


def paid(node, call):
    for _ in range(3):
        node.mine()
    return int(node.ask("eth_getBalance", call.to, "latest"), 16)


def leave_pending(node, call, account, **settings):
    node.stalled, chain = True, node.chain(**settings)
    with pytest.raises(PendingError, match="may still be mined") as caught:
        chain.send(call, account)
    assert "0x" + caught.value.tx_hash.hex() in {tx.hash for tx in node.pool.values()}
    node.stalled, node.mined_at = False, node.clock.now
    return chain


@pytest.mark.parametrize(
    "words",
    ["nonce too low", "upstream timed out", "insufficient funds", "execution reverted", "何か"],
)
@pytest.mark.parametrize("mined", [False, True])
def test_no_error_after_delivery_is_believed(faulty, account, pay, words, mined):
    def deliver(_, answer):
        answer()
        if mined:
            faulty.mine()
        return error(words)

    faulty.hooks[SEND] = deliver
    faulty.hooks["eth_getTransactionByHash"] = lambda *_: {"result": None}
    faulty.chain().send(pay, account)
    assert (paid(faulty, pay), faulty.nonce(account.address)) == (1_000, 1)


def test_it_is_on_disk_before_it_is_sent(faulty, account, pay, tmp_path):
    written = []

    def look(params, answer):
        with closing(sqlite3.connect(tmp_path / "journal.db")) as db:
            ((record,),) = db.execute("SELECT record FROM journal").fetchall()
        reply = answer()
        written.append(faulty.broadcasts[-1].hash in Intent.from_bytes(record).versions)
        faulty.base_fee = 50 * GWEI  # So that a dearer version follows.
        return reply

    faulty.hooks[SEND] = look
    chain = faulty.chain(journal=tmp_path / "journal.db")
    chain.send(pay, account)
    assert (written, chain.pending(account)) == ([True, True], [])


@pytest.mark.parametrize("meanwhile", ["nothing", "mined", "dropped", "priced out", "displaced"])
@pytest.mark.parametrize("restart", [False, True])
def test_a_repeat_follows_the_same_intent(faulty, account, pay, tmp_path, meanwhile, restart):
    settings = {"journal": tmp_path / "journal.db"} if restart else {}
    chain = leave_pending(faulty, pay, account, **settings)
    if meanwhile in ("dropped", "displaced"):
        faulty.pool.clear()
    if meanwhile == "displaced":
        faulty.chain().send_value(account.address, 1, account)
    if meanwhile == "priced out":
        faulty.base_fee *= 100
    faulty.ask("anvil_mine", 20) if meanwhile != "mined" else faulty.mine()
    chain = faulty.chain(**settings) if restart else chain
    assert chain.pending(account) == [pay]
    chain.send(pay, account)
    assert (paid(faulty, pay), chain.pending(account)) == (1_000, [])
    chain.send(pay, account)  # Its outcome is known now, so this is another.
    assert paid(faulty, pay) == 2_000


@pytest.mark.parametrize("delivered", [False, True])
def test_a_crash_at_the_broadcast(faulty, account, pay, database, delivered):
    def die(_, answer):
        del faulty.hooks[SEND]
        if delivered:
            answer()
        raise Crash

    faulty.hooks[SEND] = die
    with pytest.raises(Crash):
        faulty.chain(journal=database("journal")).send(pay, account)
    (outcome,) = faulty.chain(journal=database("journal")).resume(account)
    assert (outcome.call, outcome.receipt.gas_used, paid(faulty, pay)) == (pay, 21_000, 1_000)


def test_a_repeated_list_sends_only_what_was_not_sent(faulty, account, pay):
    def stall_at_the_third(_, answer):
        faulty.stalled |= faulty.nonce(account.address) == 2
        return answer()

    faulty.slots, faulty.hooks[SEND], chain = 1, stall_at_the_third, faulty.chain()
    with pytest.raises(PendingError):
        chain.send_all([pay] * 5, account)
    assert faulty.nonce(account.address) == 2
    faulty.hooks.clear()
    faulty.stalled = False
    assert len({receipt.tx_hash for receipt in chain.send_all([pay] * 5, account)}) == 5
    assert paid(faulty, pay) == 5_000


def test_an_old_outcome_does_not_stand_for_a_new_call(faulty, account, pay, monkeypatch):
    chain = leave_pending(faulty, pay, account)
    monkeypatch.setattr(sender, "REPEAT_SECONDS", -1)
    chain.send(pay, account)  # However old, one that can still be mined is the same intent.
    assert paid(faulty, pay) == 1_000
    faulty.stalled = True
    with pytest.raises(PendingError):
        chain.send(pay, account)
    faulty.stalled = False
    assert paid(faulty, pay) == 2_000
    chain.send(pay, account)
    assert paid(faulty, pay) == 3_000


def test_an_earlier_intent_that_is_priced_out_is_replaced_and_not_lost(faulty, account, pay):
    chain, other = leave_pending(faulty, pay, account), replace(pay, value=5)
    faulty.base_fee *= 1_000
    chain.send(other, account)
    assert (paid(faulty, pay), faulty.nonce(account.address)) == (1_005, 2)


@pytest.mark.parametrize("fate", ["priced out", "dropped"])
def test_a_strangers_transaction_does_not_block_the_account(faulty, account, pay, fate):
    leave_pending(faulty, pay, account)
    if fate == "priced out":
        faulty.base_fee *= 10
    else:
        faulty.hooks[SEND] = lambda _, answer: (
            faulty.hooks.clear() or faulty.pool.clear() or answer()
        )
    faulty.chain().send(replace(pay, value=5), account)
    assert paid(faulty, pay) == 5


def test_a_strangers_healthy_transaction_is_left_alone_and_named(faulty, account, pay):
    leave_pending(faulty, pay, account)
    faulty._pays = lambda tx: False  # Blocks are full of other people's.
    with pytest.raises(PendingError, match="earlier nonce 0"):
        faulty.chain().send(replace(pay, value=5), account)
    del faulty._pays
    assert paid(faulty, pay) == 1_005


def test_fees_follow_a_market_that_keeps_rising(faulty, account, pay):
    def outrun(_, answer):
        reply = answer()
        if len(faulty.broadcasts) < 10:
            faulty.base_fee = faulty.broadcasts[-1].cap + 1
        return reply

    faulty.hooks[SEND] = outrun
    faulty.chain(timeout=200).send(pay, account)
    assert ({tx.key[1] for tx in faulty.broadcasts}, paid(faulty, pay)) == ({0}, 1_000)


@pytest.mark.parametrize("slots", [1, 3])
def test_a_full_pool_means_wait(faulty, account, pay, slots):
    faulty.slots = slots
    receipts = faulty.chain(refusal_timeout=0).send_all([pay] * 7, account)
    assert [r.block_number for r in receipts] == sorted(r.block_number for r in receipts)
    assert (paid(faulty, pay), max(tx.key[1] for tx in faulty.broadcasts)) == (7_000, 6)


@pytest.mark.parametrize("cap", [10**18, 7 * 10**17, 6 * 10**17])
def test_it_stays_under_a_fee_cap_where_it_can(faulty, account, pay, cap):
    faulty.base_fee, faulty.fee_cap = 35 * GWEI, cap
    faulty.chain().send(pay, account, gas=16_000_000)
    assert paid(faulty, pay) == 1_000
    assert (len(faulty.broadcasts) == 1) == (cap == 10**18)


def test_a_call_that_no_node_takes_is_explained_and_blocks_nothing(faulty, account, pay):
    faulty.base_fee, chain = 100 * GWEI, faulty.chain()
    with pytest.raises(PendingError, match="exceeds the configured cap"):
        chain.send(pay, account, gas=16_000_000)
    chain.send(replace(pay, value=5), account)
    assert paid(faulty, pay) == 5
    faulty.base_fee = 2 * GWEI
    chain.send(pay, account, gas=16_000_000)
    assert (paid(faulty, pay), faulty.nonce(account.address)) == (1_005, 2)


def test_the_balance_shows_that_it_cannot_pay(faulty, themis_chain, pay):
    poor, chain = Account.create(), faulty.chain()
    with pytest.raises(ChainError, match="cannot pay"):
        chain.send(pay, poor, gas=21_000)
    themis_chain.set_balance(poor.address, 21_000 * 3 * GWEI + 1_000)  # No room for a rise.
    chain.send(pay, poor, gas=21_000)
    assert paid(faulty, pay) == 1_000


def test_it_pays_at_least_the_nodes_own_price(faulty, account, pay):
    faulty.suggested_tip, faulty.least_price = 0, 500 * GWEI
    faulty.chain().send(pay, account)
    assert len(faulty.broadcasts) == 1


def test_equal_calls_stay_apart_when_the_node_gives_an_old_nonce(faulty, account, pay):
    chain = faulty.chain()
    chain.send(pay, account, gas=21_000)
    faulty.lag = 1
    faulty.hooks[SEND] = lambda _, answer: setattr(faulty, "lag", 0) or answer()
    chain.send(pay, account, gas=21_000)
    assert paid(faulty, pay) == 2_000


@pytest.mark.parametrize(
    "method",
    ["eth_blockNumber", "eth_getTransactionReceipt", "eth_getBlockByNumber", "eth_gasPrice"],
)
@pytest.mark.parametrize(
    "reply", [error("limit", -32007), error("denied", -32601), {"result": None}]
)
def test_no_error_ends_a_watch(faulty, account, pay, method, reply):
    def after_the_broadcast(_, answer):
        return reply if faulty.broadcasts and faulty.clock.now < 25 else answer()

    faulty.hooks[method] = after_the_broadcast
    faulty.chain(confirmations=1).send(pay, account)
    assert paid(faulty, pay) == 1_000


def test_a_node_without_an_index_of_transactions(faulty, account, pay):
    faulty.hooks["eth_getTransactionReceipt"] = lambda *_: {"result": None}
    assert faulty.chain().send(pay, account).gas_used == 21_000
    assert paid(faulty, pay) == 1_000


def test_a_journal_is_of_no_use_to_another_chain_of_the_same_id(faulty, account, pay, tmp_path):
    leave_pending(faulty, pay, account, journal=tmp_path / "journal.db")
    other = faulty.chain(journal=tmp_path / "journal.db")
    other.genesis = "another"
    assert other.pending(account) == []


@pytest.mark.parametrize(("tag", "depth"), [("safe", 3), ("finalized", 6)])
def test_a_tag_in_place_of_a_number(faulty, account, pay, tag, depth):
    def block(params, answer):
        if params[0] != tag:
            return answer()
        number = max(int(faulty.ask("eth_blockNumber"), 16) - depth, 0)
        return {"result": faulty.ask("eth_getBlockByNumber", hex(number), False)}

    faulty.hooks["eth_getBlockByNumber"] = block
    chain = faulty.chain(confirmations=tag)
    receipt = chain.send(pay, account)
    assert chain.block_number() - depth == chain.confirmed_block() >= receipt.block_number
    faulty.hooks["eth_getBlockByNumber"] = lambda *_: error("unknown block", -32602)
    with pytest.raises(ChainError, match=f"no `{tag}` block"):
        chain.confirmed_block()
    for wrong in ("final", -1, "latest", 1.5):
        with pytest.raises(InputError, match="`finalized` or `safe`"):
            faulty.chain(confirmations=wrong)
