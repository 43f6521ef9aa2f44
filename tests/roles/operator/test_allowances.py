"""What strangers can cost a relay."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import httpx
import pytest

from support.campaigns import USERS, orders, send
from support.roles import claim_of, transactions_of
from themis_client import Envelope, Facilitator, FacilitatorClient, Phase, errors
from themis_client.crypto.curve import G, random_scalar
from themis_client.crypto.encoding import ZERO_ADDRESS
from themis_client.crypto.generators import commit
from themis_client.planning.gas import join_split_cap
from themis_client.proofs import join_split, payment, signed_claim
from themis_client.proofs.join_split import MAX_INPUTS, Input, JoinSplit, Operation, Output
from themis_client.proofs.signed_claim import SignedClaim
from themis_client.protocol.messages import Kind
from themis_client.protocol.statements import claim_statement
from themis_client.roles.operator.intake.evaluation import Evaluator
from themis_client.roles.operator.state import allowances
from themis_client.roles.operator.state.allowances import RelayLimits
from themis_client.services.http.operator import ServiceSettings, serve_operator


def set_owner(chain, address, rounds):
    """An ERC-1271 account that approves anything, after a loop of 26 gas a round."""
    loop = f"62{rounds + 1:06x}5b6001900380600457"
    chain.rpc.request("anvil_setCode", address, f"0x{loop}631626ba7e60e01b5f5260205ff3")


def operation_of_a_contract(themis, owner):
    (vault,), payer = themis.deployment.vaults, themis.new_account(1)
    note_id, old, new = vault.contract.read("noteCount"), random_scalar(), random_scalar()
    op = Operation((), (Output(owner, commit(1, old), b""),), 1, 0, payer.address)
    vault.allow(vault.address, 1, payer)
    proof = join_split.prove(vault.domain, op, [], [(1, old)])
    send(vault.contract, payer, "joinSplit", *JoinSplit(op, proof, ()).arguments)
    spent, made = Input(note_id, owner, commit(1, old)), Output(owner, commit(1, new), b"")
    op = Operation((spent,), (made,), 0, 0, ZERO_ADDRESS)
    split = JoinSplit(op, join_split.prove(vault.domain, op, [old], [(1, new)]), (b"",))
    return Envelope.to(vault.domain, Kind.JOIN_SPLIT, split.to_bytes())


def test_a_vault_operation_is_capped_when_it_comes_and_when_it_goes(themis):
    (chain,), facilitator, owner = themis.chains, themis.facilitator, themis.new_account().address
    envelope, sent = (
        operation_of_a_contract(themis, owner),
        transactions_of(chain, facilitator.address),
    )
    set_owner(chain, owner, 40_000)
    for relay in (facilitator, themis.relayer):
        with pytest.raises(errors.RevertError, match=f"{join_split_cap(1, 1):,}"):
            relay.submit(envelope)
    set_owner(chain, owner, 0)
    facilitator.submit(envelope)
    set_owner(chain, owner, 40_000)
    assert (facilitator.flush(), transactions_of(chain, facilitator.address)) == (1, sent)
    set_owner(chain, owner, 9_000)  # What the cap leaves to an owner.
    facilitator.submit(envelope)
    facilitator.flush()
    (transaction,) = chain.web3.eth.get_block("latest", full_transactions=True)["transactions"]
    assert facilitator.gas_used["join-split"] < transaction["gas"] <= join_split_cap(1, 1)


def test_the_largest_honest_operation_leaves_its_room_under_the_cap(themis):
    wallet, payer = themis.new_wallet(), themis.new_account(MAX_INPUTS)
    for _ in range(MAX_INPUTS):
        wallet.deposit(1, payer)
    wallet.transfer(themis.new_wallet().address, MAX_INPUTS, themis.facilitator)
    assert 0 < themis.facilitator.gas_used["join-split"] < join_split_cap(MAX_INPUTS, 2) - 250_000


def test_the_gas_budget_outlasts_a_restart_and_renews(themis, database, monkeypatch):
    wallet, recipient = themis.new_wallet(), themis.new_account().address
    wallet.deposit(10, themis.new_account(10))
    settings = ServiceSettings(
        workers=1, poll_interval=0.05, vault_gas_per_hour=join_split_cap(1, 1)
    )

    def start():
        return Facilitator(themis.deployment, themis.accounts["facilitator"], database("relay"))

    with serve_operator(start(), settings) as url, FacilitatorClient(url) as client:
        wallet.withdraw(recipient, 1, client)
        with pytest.raises(errors.LimitError, match="pay the gas yourself"):
            wallet.withdraw(recipient, 2, client)
        assert httpx.get(f"{url}/health").json()["status"] == "ok"
    restarted = start()
    restarted.limits = RelayLimits(vault_gas_per_hour=settings.vault_gas_per_hour)
    with pytest.raises(errors.LimitError):
        wallet.withdraw(recipient, 2, restarted)
    monkeypatch.setattr(allowances, "_HOUR", 0)
    wallet.withdraw(recipient, 2, restarted)
    assert themis.token_balance(recipient) == 3


def test_false_proofs_count_against_their_own_ticket_only(themis, database, monkeypatch):
    account = themis.accounts["facilitator"]
    themis.facilitator = Facilitator(themis.deployment, account, database("relay"))
    run, facilitator = themis.launch(orders(), USERS).advance_to(Phase.OPEN), themis.facilitator
    liar, victim = run.wallets["u1"], run.wallets["u2"]
    own, good, s = claim_of(run, liar), claim_of(run, victim), claim_statement(run.campaign)
    signed, evaluations, evaluate = SignedClaim.from_bytes(own.payload, s), [], Evaluator.admit
    monkeypatch.setattr(Evaluator, "admit", lambda *a: evaluations.append(1) or evaluate(*a))
    facilitator.limits = RelayLimits(max_false_proofs=2)

    def refusal(envelope):
        with pytest.raises(errors.ThemisError) as caught:
            facilitator.submit(envelope)
        return isinstance(caught.value, errors.ProofError)

    def false_claim(tau):
        key = liar._keyring.payout(run.campaign).signer
        forged = signed_claim.sign(s, replace(signed.proof, tau=tau), signed.ticket, key)
        return replace(own, payload=forged.to_bytes())

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(refusal, map(false_claim, range(6)))) == len(evaluations) == 2
    assert not refusal(own)
    framed = replace(good, payload=good.payload[:40] + b"\xff" * 8 + good.payload[48:])
    assert all(refusal(framed) for _ in range(3))
    facilitator.submit(good)
    facilitator.flush()

    reward, keys = victim._rewards.reward(run.campaign), victim._keyring.payout(run.campaign)
    proof = payment.prove(reward._statement, G, 1, 1, 1)
    request = payment.sign(reward._statement, proof, keys.signer).to_bytes()
    false_request = replace(good, kind=Kind.PAYMENT_REQUEST, payload=request)
    assert [refusal(false_request) for _ in range(3)] == [True, True, False]
    assert [status.error for status in victim.collect(themis.relayer)] == [None]
