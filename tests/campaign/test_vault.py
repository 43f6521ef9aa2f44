from dataclasses import replace

import pytest

from support.campaigns import ARTIFACTS, UNIT, Outbox, assert_audit_passes, reverts, send
from themis_client import Phase
from themis_client.crypto.curve import random_scalar
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.crypto.generators import commit
from themis_client.crypto.signing import SigningKey
from themis_client.errors import InputError, StateError
from themis_client.proofs import join_split
from themis_client.proofs.join_split import Input, JoinSplit, Operation, Output
from themis_client.protocol.notes import VaultAddress, spend


@pytest.fixture
def vault(themis):
    return themis.deployment.vaults[0]


@pytest.fixture
def payer(themis):
    return themis.new_account(tokens=2**130)


@pytest.fixture
def wallet(themis, payer):
    wallet = themis.new_wallet()
    wallet.deposit(1_000, payer)
    return wallet


def run(vault, sender, split):
    return send(vault.contract, sender, "joinSplit", *split.arguments)


def test_deposit_transfer_merge_and_withdraw(themis, vault, wallet, payer):
    friend, relay = themis.new_wallet(), themis.relayer
    wallet.transfer(friend.address, 300, relay)
    wallet.transfer(friend.address, 200, relay)
    assert (wallet.balance(), friend.balance()) == (500, 500)
    assert len({note.as_input().owner for note in friend.notes()}) == 2
    friend.merge(relay)
    assert [note.value for note in friend.notes()] == [500]
    with pytest.raises(StateError, match="does not hold that much"):
        friend.withdraw(payer.address, 501, relay)
    recipient = themis.new_account().address
    friend.withdraw(recipient, 499, relay)
    assert (themis.token_balance(recipient), friend.balance()) == (499, 1)
    assert vault.contract.read("holdings") == themis.token_balance(vault.address) == 501


def test_a_payment_from_more_than_sixteen_notes_merges_first(themis, wallet, payer):
    for _ in range(17):
        wallet.deposit(1, payer)
    recipient = themis.new_account().address
    wallet.withdraw(recipient, 1_017, themis.relayer)
    assert (themis.token_balance(recipient), wallet.notes()) == (1_017, [])


def test_a_refund_moves_to_a_wallet_without_showing_its_amount(play):
    s = play(Phase.SETTLED)
    wallet, teas = s.sandbox.new_wallet(), s.advertisers["teas"]
    assert teas.transfer_refund(s.campaign, wallet.address) == wallet.balance() == 566 * UNIT
    assert teas.withdraw(s.campaign) == 0
    assert_audit_passes(s.campaign)


def test_a_note_is_spent_once_even_within_one_call(vault, wallet, payer):
    (note,) = wallet.notes()
    with reverts("UnknownNote"):
        run(
            vault,
            payer,
            spend(vault.domain, [note, note], [], amount_out=2_000, party=payer.address),
        )
    split = spend(vault.domain, [note], [], amount_out=1_000, party=payer.address)
    run(vault, payer, split)
    with reverts("UnknownNote"):
        run(vault, payer, split)


def test_two_equal_notes_are_spent_separately(vault, themis, payer):
    key, blinding = SigningKey(7), random_scalar()
    output = Output(key.address, commit(5, blinding), b"")
    op = Operation((), (output, output), 10, 0, payer.address)
    vault.allow(vault.address, 10, payer)
    run(
        vault, payer, JoinSplit(op, join_split.prove(vault.domain, op, [], [(5, blinding)] * 2), ())
    )
    first = Operation((Input(0, key.address, output.commitment),), (), 0, 5, payer.address)
    proof = join_split.prove(vault.domain, first, [blinding], [])
    signatures = (key.sign(first.signing_digest(vault.domain)),)
    run(vault, payer, JoinSplit(first, proof, signatures))
    second = replace(first, inputs=(replace(first.inputs[0], id=1),))
    with reverts("InvalidSignature"):  # Whoever knows the opening still needs a new signature.
        run(
            vault,
            payer,
            JoinSplit(second, join_split.prove(vault.domain, second, [blinding], []), signatures),
        )


def test_a_copied_operation_cannot_be_sent_with_another_recipient(themis, vault, wallet, payer):
    thief, (note,) = themis.new_account(), wallet.notes()
    split = spend(vault.domain, [note], [], amount_out=1_000, party=payer.address)
    stolen = replace(split.operation, party=thief.address)
    with reverts("InvalidProof"):
        run(vault, thief, replace(split, operation=stolen))
    with reverts("InvalidSignature"):  # The sender of a note knows its opening.
        proof = join_split.prove(vault.domain, stolen, [note.blinding], [])
        run(vault, thief, JoinSplit(stolen, proof, split.signatures))
    with reverts("InvalidOperation"):
        run(vault, thief, JoinSplit(stolen, proof, ()))


def test_a_deposit_comes_from_its_sender_alone(themis, vault, payer):
    thief = themis.new_wallet()
    vault.allow(vault.address, 5, payer)
    payment = (VaultAddress.parse(thief.address), 5)
    split = spend(vault.domain, [], [payment], amount_in=5, party=payer.address)
    with reverts("Unauthorized"):
        run(vault, themis.new_account(), split)


def test_operations_outside_the_rules_are_refused(vault, wallet, payer):
    own, (note,), me = VaultAddress.parse(wallet.address), wallet.notes(), payer.address
    vault.allow(vault.address, 2**129, payer)
    for name, notes, payments, public in [
        ("InvalidProof", [note], [(own, 1_001)], {}),
        ("InvalidProof", [note], [], {"amount_out": 1_001, "party": me}),
        ("InvalidOperation", [note], [(own, 500), (own, 250), (own, 250)], {}),
        ("InvalidOperation", [note], [], {"amount_in": 1, "amount_out": 1_001, "party": me}),
        ("InvalidOperation", [], [(own, 0)], {}),
        ("InvalidOperation", [note] * 17, [], {}),
        ("InvalidRecipient", [note], [], {"amount_out": 1_000}),
        ("InvalidRecipient", [note], [], {"amount_out": 1_000, "party": vault.address}),
        ("VaultFull", [], [(own, 2**128 - 1_000)], {"amount_in": 2**128 - 1_000, "party": me}),
    ]:
        with reverts(name):
            run(vault, payer, spend(vault.domain, notes, payments, **public))
    for output in (Output(ZERO_ADDRESS, commit(5, 1), b""), Output(me, commit(5, 1), bytes(257))):
        op = Operation((), (output,), 5, 0, me)
        with reverts("InvalidOperation"):
            run(vault, payer, JoinSplit(op, join_split.prove(vault.domain, op, [], [(5, 1)]), ()))


def test_only_a_fund_of_the_registry_mints(vault, payer):
    for function, argument in (("payIn", 0), ("mint", [(payer.address, (1, 2))])):
        with reverts("Unauthorized"):
            send(vault.contract, payer, function, argument)


def test_a_memo_that_lies_about_its_note_is_ignored(themis, vault, payer):
    victim = themis.new_wallet()
    promised = VaultAddress.parse(victim.address).pay(vault.domain, 10**6, 1)
    op = Operation((), (replace(promised, commitment=commit(5, 1)),), 5, 0, payer.address)
    vault.allow(vault.address, 5, payer)
    run(vault, payer, JoinSplit(op, join_split.prove(vault.domain, op, [], [(5, 1)]), ()))
    assert victim.balance() == 0


def test_a_contract_can_own_and_spend_a_note(themis, vault, payer):
    owner = vault.chain.deploy(ARTIFACTS / "ContractAccount.json", sender=payer)
    op = Operation((), (Output(owner.address, commit(5, 1), b""),), 5, 0, payer.address)
    vault.allow(vault.address, 5, payer)
    run(vault, payer, JoinSplit(op, join_split.prove(vault.domain, op, [], [(5, 1)]), ()))
    op = Operation((Input(0, owner.address, commit(5, 1)),), (), 0, 5, owner.address)
    split = JoinSplit(op, join_split.prove(vault.domain, op, [1], []), (b"",))
    with reverts("InvalidSignature"):
        run(vault, payer, split)
    send(owner, payer, "approve", op.signing_digest(vault.domain))
    run(vault, payer, split)
    assert themis.token_balance(owner.address) == 5


def test_a_mistyped_vault_address_is_refused_before_anything_is_sent(themis, wallet):
    good, outbox = themis.new_wallet().address, Outbox()
    typo = good[:20] + ("0" if good[20] != "0" else "1") + good[21:]
    for text in (typo, good[:-2], good[7:], "", "0x" + "42" * 20):
        with pytest.raises(InputError, match="not a vault address"):
            wallet.transfer(text, 1, outbox)
    assert outbox == []
