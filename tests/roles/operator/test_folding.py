"""A facilitator that folds, and the validators that witness for it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import httpx
import pytest

from support.campaigns import Outbox, unsent_claims
from support.folding import Watching, admit, batches, with_validators, without_summary
from support.network import connect
from support.roles import ORDERS, REWARDS, USERS, new_claims, transactions_of
from support.waiting import until
from themis_client import (
    Facilitator,
    FacilitatorClient,
    Phase,
    ServiceSettings,
    Validator,
    Wallet,
    WitnessClient,
    WitnessRequest,
    errors,
    serve_operator,
)
from themis_client.crypto.signing import SigningKey
from themis_client.proofs import fold
from themis_client.proofs.signed_claim import payout_of
from themis_client.roles.operator import witnesses
from themis_client.roles.operator.state.store import OperatorStore


@pytest.fixture
def run(themis_campaign):
    return themis_campaign(Phase.OPEN, orders=ORDERS, users=USERS, lane="folded")


def refuse(_):
    raise errors.ServiceError("down")


def test_one_record_pins_an_address_over_both_lanes_before_its_note_exists(run, monkeypatch):
    facilitator, (claim, _) = run.sandbox.facilitator, unsent_claims(run)
    notes, make_note = [], fold.make_note
    monkeypatch.setattr(fold, "make_note", lambda *a: notes.append(a) or make_note(*a))
    with monkeypatch.context() as patch:
        patch.setattr(OperatorStore, "add_to_fold", lambda *_: refuse(None))
        with pytest.raises(errors.ServiceError):
            facilitator.submit(claim)
    assert (facilitator.flush(), notes) == (0, [])

    assert facilitator.submit(claim) == b""
    # While it waits to be folded, the same claim gets no aggregate, however it is sent.
    assert facilitator.submit(without_summary(run, claim)) == b""
    copy, others = (
        Wallet.restore(None, "", run.sandbox.deployment, run.wallets["first"].mnemonic()),
        Outbox(),
    )
    copy.trust = run.sandbox.trust
    copy.get_tickets(run.listing, run.sandbox.issuer)
    copy.claim(run.listing, others)
    for _ in ("waiting", "on chain"):
        for other in (others[0], without_summary(run, others[0])):
            with pytest.raises(errors.StateError, match="Another claim"):
                facilitator.submit(other)
        facilitator.flush()
    assert (run.campaign.lanes(), len(notes)) == ({"direct": 0, "folded": 1}, 1)


def test_claims_that_come_together_are_judged_one_by_one(run):
    facilitator, claims = run.sandbox.facilitator, new_claims(run, 12)
    start = len(without_summary(run, claims[0]).payload)
    claims[3] = replace(claims[3], payload=claims[3].payload[: start - 1] + b"\0")
    claims[7] = without_summary(run, claims[7])
    with ThreadPoolExecutor(12) as users:
        futures = [users.submit(facilitator.submit, claim) for claim in claims]
    assert [i for i, future in enumerate(futures) if future.exception()] == [3]
    assert facilitator.flush() == 11
    assert run.campaign.lanes() == {"direct": 1, "folded": 10}


@pytest.mark.parametrize(
    ("settings", "lanes"),
    [
        ({}, {"direct": 3, "folded": 2}),
        ({"sealed": False, "issuer": None}, {"direct": 5, "folded": 0}),
    ],
    ids=["tickets", "no tickets"],
)
def test_a_batch_that_is_overtaken_is_folded_again(themis_campaign, settings, lanes):
    """Without tickets only twice, since overtaking then costs nothing."""
    users = {f"user-{i}": {} for i in range(5)}
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users=users, lane="folded", **settings)
    sandbox, claims = run.sandbox, unsent_claims(run)
    overtaking = claims[:3]
    witness = Watching(
        sandbox.validator, lambda _: overtaking and admit(sandbox.validator, overtaking.pop())
    )
    sandbox.facilitator.witnesses = [witness]
    sent = transactions_of(run.campaign.chain, sandbox.facilitator.address)
    admit(sandbox.facilitator, *claims)
    assert (run.campaign.lanes(), sandbox.facilitator.waiting_count()) == (lanes, 0)
    assert len(witness.requests) == (4 if lanes["folded"] else 3)
    # Only the first refusal was paid for. The others were estimates.
    assert transactions_of(run.campaign.chain, sandbox.facilitator.address) == sent + 2


def test_a_batch_stops_at_the_limit_and_shrinks_to_fit_a_block(themis_campaign, anvil_node):
    run = themis_campaign(Phase.OPEN, orders=ORDERS, users={}, lane="folded", max_claims=8)
    chain, sandbox, claims = run.campaign.chain, run.sandbox, new_claims(run, 9)
    facilitator = Facilitator(connect(sandbox, [anvil_node.url]), sandbox.accounts["facilitator"])
    facilitator.witnesses = [sandbox.validator]
    usual = chain.header("latest")["gasLimit"]
    try:
        chain.rpc.request("evm_setBlockGasLimit", hex(3_000_000))
        chain.mine()
        admit(facilitator, *claims)
    finally:
        chain.rpc.request("evm_setBlockGasLimit", usual)
    assert (len(batches(run.campaign)), facilitator.waiting_count()) == (2, 0)
    assert run.campaign.lanes() == {"direct": 0, "folded": 8}


def test_it_takes_more_than_half_of_the_validators(themis):
    sandbox, (a, b, c) = with_validators(themis, 3)
    run = sandbox.launch(ORDERS, lane="folded").advance_to(Phase.OPEN)
    facilitator, hang = sandbox.facilitator, threading.Event()

    class Stranger:
        def witness(self, request):
            return SigningKey(7).sign(bytes(32))

    for asked, lane in [
        ([a], "direct"),
        ([a, a, Stranger()], "direct"),
        ([a, Watching(b, refuse), Watching(c, refuse)], "direct"),
        ([Watching(a, lambda _: hang.wait()), c, b], "folded"),
    ]:
        facilitator.witnesses, before = asked, run.campaign.lanes()
        admit(facilitator, *new_claims(run, 1))
        assert run.campaign.lanes()[lane] == before[lane] + 1
    hang.set()
    assert len(batches(run.campaign)[0]["signatures"]) == 3 * 65


def test_a_witness_refuses_what_it_cannot_vouch_for(run, anvil_node):
    sandbox, c = run.sandbox, run.campaign
    sandbox.facilitator.witnesses = [witness := Watching(sandbox.validator)]
    admit(sandbox.facilitator, *unsent_claims(run))
    (request,) = witness.requests
    own = SigningKey(int.from_bytes(sandbox.accounts["facilitator"].key))
    half = len(request.claims) // 2

    def signed(key=own, domain=c.domain, **changes):
        parts = {name: getattr(request, name) for name in ("claims", "heads", "ciphertexts")}
        return WitnessRequest.sign(domain, *(parts | changes).values(), key)

    direct = sandbox.launch(ORDERS).advance_to(Phase.OPEN).campaign
    careful = Validator(
        connect(sandbox, [anvil_node.url], confirmations=60), sandbox.accounts["validator"]
    )
    stranger = Validator(sandbox.deployment, sandbox.accounts["relayer"])
    swapped = request.claims[half:] + request.claims[:half]
    assert sandbox.validator.witness(signed()) == batches(c)[0]["signatures"][65:]
    for validator, asked, error, words in [
        (sandbox.validator, signed(key=SigningKey(7)), errors.ProofError, "signature"),
        (sandbox.validator, replace(request, claims=swapped), errors.ProofError, "signature"),
        (sandbox.validator, signed(claims=swapped), errors.ProofError, "head"),
        (sandbox.validator, signed(claims=swapped[:half]), errors.DecodeError, "each head"),
        (sandbox.validator, signed(ciphertexts=bytes(64 * 19)), errors.ProofError, "sums"),
        (sandbox.validator, signed(domain=direct.domain), errors.StateError, "no folded"),
        (careful, request, errors.NotYetError, "confirmed open"),
        (stranger, request, errors.InputError, "does not validate"),
    ]:
        with pytest.raises(error, match=words):
            validator.witness(asked)
    run.pass_deadline("claim_by")
    with pytest.raises(errors.StateError, match="no folded"):
        sandbox.validator.witness(request)


def test_claims_wait_for_silent_witnesses_only_while_patience_and_time_last(run, monkeypatch):
    sandbox, c, now = run.sandbox, run.campaign, [0.0]
    monkeypatch.setattr(
        witnesses.time, "monotonic", lambda real=witnesses.time.monotonic: real() + now[0]
    )
    facilitator, silent = sandbox.facilitator, Watching(sandbox.validator, refuse)
    facilitator.witness_patience, claims = 600, new_claims(run, 5)

    def after(seconds, *new, witness=silent):
        now[0] += seconds
        facilitator.witnesses = [witness]
        admit(facilitator, *new)
        return c.lanes()["direct"], c.lanes()["folded"], facilitator.waiting_count()

    assert after(0, claims[0]) == (0, 0, 1)
    assert (after(0), len(silent.requests)) == ((0, 0, 1), 1)
    assert "do not answer" in facilitator.folding_problem(c)
    assert after(300, witness=sandbox.validator) == (0, 1, 0)
    assert facilitator.folding_problem(c) == ""
    assert after(0, claims[1]) == (0, 1, 1)
    assert after(601) == (1, 1, 0)
    # For a while nobody waits for them again.
    asked = len(silent.requests)
    assert (after(1, claims[2]), len(silent.requests)) == ((2, 1, 0), asked)
    assert after(601, claims[3], witness=sandbox.validator) == (2, 2, 0)
    c.chain.advance_to(c.terms.schedule.claim_by - 120)
    assert after(0, claims[4]) == (3, 2, 0)


def test_a_witness_that_hangs_at_the_deadline_loses_no_claim(run, monkeypatch):
    monkeypatch.setattr(witnesses, "_LONGEST_WAIT", 0.2)
    facilitator, hang, c = run.sandbox.facilitator, threading.Event(), run.campaign
    facilitator.witnesses = [Watching(run.sandbox.validator, lambda _: hang.wait())]
    facilitator.witness_patience, claims = 600, unsent_claims(run)
    c.chain.advance_to(c.terms.schedule.claim_by - 100)
    admit(facilitator, *claims)
    hang.set()
    assert c.lanes() == {"direct": 2, "folded": 0}


def test_a_restart_without_witnesses_sends_what_waited(run, tmp_path):
    arguments = run.sandbox.deployment, run.sandbox.accounts["facilitator"], tmp_path / "db"
    first, claims = Facilitator(*arguments), unsent_claims(run)
    first.witnesses = [run.sandbox.validator]
    assert list(map(first.submit, claims)) == [b"", b""]
    first.close()
    second = Facilitator(*arguments)
    assert second.flush() == 2
    (call,) = {e.tx_hash for e in run.campaign.events(run.campaign.policy, "ClaimAccepted")}
    # The one aggregate that it has given is the one that it keeps giving.
    assert second.submit(claims[0]) in run.campaign.chain.transaction_input(call)
    assert second.submit(claims[0])


def test_the_services_fold_and_say_when_they_cannot(run, anvil_node):
    sandbox, c = run.sandbox, run.campaign
    settings = ServiceSettings(workers=1, linger=0, poll_interval=0.1, witness_patience=0)
    facilitator = Facilitator(connect(sandbox, [anvil_node.url]), sandbox.accounts["facilitator"])
    facilitator.add_listing(run.listing)
    first, second = unsent_claims(run)
    with serve_operator(facilitator, settings) as url, FacilitatorClient(url) as client:

        def warnings():
            return " ".join(httpx.get(f"{url}/health").json()["warnings"])

        until(lambda: "--witness" in warnings())
        assert httpx.post(f"{url}/v1/witness", json={}).status_code == 404
        with serve_operator(sandbox.validator, settings) as witness_url:
            facilitator.witnesses = [WitnessClient(witness_url, timeout=1)]
            until(lambda: not warnings())
            assert client.submit(first) == b""
            until(lambda: c.has_claimed(payout_of(first.payload)))
            route, fields = f"{witness_url}/v1/witness", {"claims": "00" * 1_500_000}
            assert httpx.post(route, json=fields).status_code == 400
            assert httpx.post(route, json={"claims": "00" * 2_200_000}).status_code == 413
            assert httpx.post(f"{witness_url}/v1/messages", json=fields).status_code == 413
        client.submit(second)
        until(lambda: c.claim_count() == 2 and "do not answer" in warnings())
    assert c.lanes() == {"direct": 1, "folded": 1}
    run.advance_to(Phase.SETTLED)
    assert {name: wallet.balance() for name, wallet in run.wallets.items()} == REWARDS
